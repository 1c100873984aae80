// Turns the measurements into Markdown.
import { spawnSync } from 'node:child_process';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';

import peerPackage from 'oidc-provider/package.json' with { type: 'json' };

import { ROOT, tool } from '../support/paths.mjs';
import { CORES } from './machine.mjs';
import { labelOf } from './rows.mjs';
import { CONNECTIONS } from './wrk.mjs';

const KIB = 1024;
const MIB = 1024 * KIB;

const number = (value, digits = 0) =>
  value.toLocaleString('en', { minimumFractionDigits: digits, maximumFractionDigits: digits });
const times = (ratio) => `${number(ratio, 2)}×`;
const percent = (share) => `${number(100 * share)}%`;
const mebibytes = (bytes, digits = 1) => `${number(bytes / MIB, digits)} MiB`;
const kibibytes = (bytes) => `${number(bytes / KIB, 2)} KiB`;
const milliseconds = (seconds) => `${number(seconds * 1e3, 1)} ms`;
const microseconds = (seconds) => `${number(seconds * 1e6, 1)} µs`;

function table(heading, columns, rows) {
  if (rows.length === 0) return [];
  const lines = [columns, columns.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`);
  return [`### ${heading}`, lines.join('\n')];
}

const ratios = ({ title, comparisons = [], results }) =>
  comparisons.map(({ of = 'filter', to }) => [title, labelOf(of), labelOf(to), times(results[of].rate / results[to].rate)]);

function memoryOverCeiling(rows) {
  const excesses = rows.flatMap(({ servers, results }) =>
    Object.keys(servers)
      .filter((name) => servers[name].kind === 'ceiling' && results.filter)
      .map((name) => results.filter.memory - results[name].memory),
  );
  if (excesses.length === 0) return [];
  return [['Memory that Envoy needs beyond a minimal Wasm filter, at most', mebibytes(Math.max(...excesses))]];
}

function memoryOfSession({ servers, results }) {
  const [few, many] = Object.keys(servers).map((name) => ({ ...servers[name], ...results[name] }));
  if (!many?.sessions) return [];
  const bytes = (many.memory - few.memory) / (many.sessions - few.sessions);
  return [['Memory for each live session', kibibytes(bytes)]];
}

function growth(loadings) {
  if (loadings.length === 0) return [];
  const [few, some, many] = loadings;
  return Object.entries({ load: 'Update time', memory: 'Memory' }).map(([key, title]) => {
    const slope = (from, to) => (to[key] - from[key]) / (to.rps - from.rps);
    const ratio = slope(some, many) / Math.max(slope(few, some), 0);
    return [`${title} for each application past the first 1,000, divided by that for an earlier one`, times(ratio)];
  });
}

const details = ({ title, results }) =>
  Object.entries(results).map(([name, { rate, rateBeside, spread, p99, cpu, busy, memory }], index) => [
    index === 0 ? title : '',
    rateBeside ? `${name} (${number(rateBeside)} tokens a second)` : labelOf(name),
    number(rate),
    percent(spread),
    milliseconds(p99),
    rateBeside ? '' : microseconds(cpu),
    percent(busy),
    mebibytes(memory, 0),
  ]);

const detailTable = (rows) =>
  table('Measurements', ['Work', 'Set-up', 'Per second', 'Spread', 'p99', 'CPU each', 'CPU use', 'Memory'], rows.flatMap(details));

function conditions({ rounds, seconds }) {
  const version = (command) => /\d+\.\d+\.\d+/.exec(spawnSync(command, ['--version']).stdout)[0];
  return [
    `Envoy ${version(tool('envoy'))}, oidc-provider ${peerPackage.version} on Node ${process.versions.node}, wrk ${version('wrk')}.`,
    `${cpus()[0].model.trim()}, ${CORES.length} cores, ${number(totalmem() / MIB / KIB)} GiB, Linux.`,
    `${CONNECTIONS} connections; each figure is the median of ${rounds} samples of ${seconds} s.`,
  ].join('\n');
}

/** `rows` are those of rows.mjs, each with its `results`. */
export function report(rows, loadings, options) {
  const costs = [
    ...growth(loadings),
    ...memoryOverCeiling(rows),
    ...rows.flatMap(memoryOfSession),
    ['Size of the module', mebibytes(statSync(options.module).size, 2)],
  ];
  const loading = ({ rps, start, load, memory }) => [number(rps), `${number(start, 1)} s`, milliseconds(load), mebibytes(memory)];
  return [
    conditions(options),
    ...table('Comparisons', ['Work', 'The rate of', 'Divided by that of', 'Ratio'], rows.flatMap(ratios)),
    ...detailTable(rows),
    ...table('Starting and updating', ['Applications', 'Start time', 'Update time', 'Memory'], loadings.map(loading)),
    ...table('Memory and growth', ['Figure', 'Measured'], costs),
  ].join('\n\n');
}

/** For rows whose servers come in pairs, the first of each with module A and the second with B. */
export function comparisonReport(rows, options) {
  const changes = rows.flatMap(({ title, results }) => {
    const entries = Object.entries(results);
    return entries.flatMap(([name, b], index) => {
      if (index % 2 === 0) return [];
      const [, a] = entries[index - 1];
      return [[title, labelOf(name), ...['rate', 'cpu', 'p99', 'memory'].map((key) => times(b[key] / a[key]))]];
    });
  });
  const size = (file) => `${file}, ${number(statSync(file).size)} bytes`;
  return [
    conditions(options),
    `A is ${size(options.module)}. B is ${size(options.compare)}.`,
    ...table('B divided by A', ['Work', 'Set-up', 'Per second', 'CPU each', 'p99', 'Memory'], changes),
    ...detailTable(rows),
  ].join('\n\n');
}

/** One row's first figures, to read while the rest run. */
export const progress = (results) =>
  Object.entries(results)
    .map(([name, { rate, cpu }]) => `        ${labelOf(name)}: ${number(rate)} a second, ${microseconds(cpu)} of CPU each`)
    .join('\n');

export function publish(figures) {
  const page = join(ROOT, 'docs', 'performance.md');
  const parts = /^(.*<!-- figures -->).*(<!-- \/figures -->.*)$/s.exec(readFileSync(page, 'utf8'));
  if (!parts) throw new Error(`${page} has lost its <!-- figures --> and <!-- /figures --> markers`);
  writeFileSync(page, [parts[1], figures, parts[2]].join('\n\n'));
}
