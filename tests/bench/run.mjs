// The benchmark's command. docs/performance.md has the method.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';

import { MODULE, ROOT } from '../support/paths.mjs';
import { moveToLoadCore } from './machine.mjs';
import { measureLoading, measureRow, RP_COUNTS } from './measure.mjs';
import { profileRow } from './profile.mjs';
import { comparisonReport, progress, publish, report } from './report.mjs';
import { ROWS } from './rows.mjs';

const LOADING = 'loading';
const IDS = [...ROWS.map(({ id }) => id), LOADING];

const USAGE = `usage: .tools/bin/node tests/bench/run.mjs [OPTION...] [ROW...]

  --rounds N      Samples of each server (default 5)
  --seconds N     The length of a sample (default 2)
  --module FILE   The module to measure (default: the one in dist/)
  --compare FILE  Measure this module against that one, without the other servers
  --profile       Show where the filter's time goes (needs perf, and a module with function names)
  --write         Put the figures of a whole run in docs/performance.md

Rows (default: all): ${IDS.join(' ')}`;

function readOptions() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      rounds: { type: 'string', default: '5' },
      seconds: { type: 'string', default: '2' },
      module: { type: 'string', default: MODULE },
      compare: { type: 'string' },
      profile: { type: 'boolean' },
      write: { type: 'boolean' },
      help: { type: 'boolean' },
    },
  });
  if (values.help) return values;
  const count = (name) => {
    if (!/^[1-9]\d*$/.test(values[name])) throw new Error(`--${name} takes a whole number, 1 or more`);
    return Number(values[name]);
  };
  const file = (name) => {
    if (values[name] && !existsSync(values[name])) throw new Error(`${values[name]} is missing: run make build`);
    return values[name] && resolve(values[name]);
  };
  const unknown = positionals.find((id) => !IDS.includes(id));
  if (unknown) throw new Error(`there is no row "${unknown}"`);
  if ([values.compare, values.profile, values.write].filter(Boolean).length > 1) {
    throw new Error('choose one of --compare, --profile and --write');
  }
  if (values.write && positionals.length > 0) throw new Error('--write needs a run of all rows');
  if ((values.compare || values.profile) && positionals.includes(LOADING)) {
    throw new Error(`--compare and --profile do not cover "${LOADING}"`);
  }
  const ids = positionals.length > 0 ? positionals : IDS;
  return { ...values, ids, rounds: count('rounds'), seconds: count('seconds'), module: file('module'), compare: file('compare') };
}

function install(ids) {
  const script = (name, ...args) => execFileSync(join(ROOT, 'scripts', name), args, { stdio: ['ignore', 2, 2] });
  script('setup.sh', 'envoy', 'wrk', ...(ids.some((id) => id.includes('etcd')) ? ['etcd'] : []), ...(ids.includes('in-module') ? ['envoy-1.36'] : []));
  const manifest = join(import.meta.dirname, 'ceiling', 'Cargo.toml');
  script('cargo-wasm.sh', 'wasm32-wasip1', 'build', '--quiet', '--locked', '--release', '--manifest-path', manifest);
}

/** The row with only its filters, each once with either module. */
function withBothModules(row, { module, compare }) {
  const pairs = Object.entries(row.servers)
    .filter(([, { kind }]) => kind === 'filter')
    .flatMap(([name, options]) => [
      [`${name}, A`, { ...options, module }],
      [`${name}, B`, { ...options, module: compare }],
    ]);
  return { ...row, servers: Object.fromEntries(pairs) };
}

/** One at a time, showing progress. */
async function each(items, name, action) {
  const results = [];
  for (const item of items) {
    console.error(`[${process.uptime().toFixed().padStart(3)} s] ${name(item)}`);
    results.push(await action(item));
  }
  return results;
}

async function run(options) {
  const rows = ROWS.filter(({ id }) => options.ids.includes(id));
  const eachRow = (action) => each(rows, ({ id }) => id, action);
  const measured = async (row) => {
    const results = await measureRow(row, options);
    console.error(progress(results));
    return { ...row, results };
  };

  if (options.profile) return (await eachRow((row) => profileRow(row, options))).join('\n\n');
  if (options.compare) return comparisonReport(await eachRow((row) => measured(withBothModules(row, options))), options);
  const results = await eachRow(measured);
  const counts = options.ids.includes(LOADING) ? RP_COUNTS : [];
  const loadings = await each(counts, (rps) => `${LOADING} ${rps} RPs`, (rps) => measureLoading(rps, options));
  return report(results, loadings, options);
}

let options;
try {
  options = readOptions();
} catch (error) {
  console.error(`error: ${error.message}\n\n${USAGE}`);
  process.exit(2);
}

if (options.help) {
  console.log(USAGE);
} else {
  install(options.ids);
  moveToLoadCore();
  const figures = await run(options);
  console.log(figures);
  if (options.write) publish(figures);
}
