// Takes the samples.
import { cpuSeconds, residentBytes } from './machine.mjs';
import { filterConfiguration, startServer } from './servers.mjs';
import { prepareWrk } from './wrk.mjs';

export const RP_COUNTS = [10, 1000, 10_000];

/** Node compiles hot code as it runs, and needs a while to reach its speed. Envoy compiles at load. */
const warmUpSeconds = (kind, seconds) => (kind === 'peer' ? 5 * seconds : 1);

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Starts one of a row's servers and warms it up. Returns its `pid`, its `op`, and a function that takes a sample. */
export async function prepare(stack, row, options, seconds, earlier) {
  const { pid, op } = await startServer(stack, options, earlier);
  const { kind, beside } = options;
  const load = await row.workload(op, options);
  const wrk = await prepareWrk(stack, op.issuer, load, row.pace);
  const wrkBeside = beside && (await prepareWrk(stack, op.issuer, await beside.workload(op, options), beside.pace));

  async function sample(duration) {
    const before = cpuSeconds(pid);
    const [totals, totalsBeside] = await Promise.all([wrk(duration), wrkBeside?.(duration)]);
    const cpu = cpuSeconds(pid) - before;
    // The ceiling's tokens are not real.
    if (kind !== 'ceiling') await load.verify?.(totals.lastGood);
    return {
      rate: totals.completed / totals.seconds,
      rateBeside: totalsBeside && totalsBeside.completed / totalsBeside.seconds,
      p99: totals.p99,
      cpu: cpu / totals.completed,
      busy: cpu / totals.seconds,
    };
  }

  await sample(warmUpSeconds(kind, seconds));
  return { pid, op, sample };
}

function summary(samples, pid) {
  const rates = samples.map(({ rate }) => rate);
  const medians = Object.keys(samples[0]).map((key) => [key, median(samples.map((sample) => sample[key]))]);
  const spread = (Math.max(...rates) - Math.min(...rates)) / median(rates);
  return { ...Object.fromEntries(medians), spread, memory: residentBytes(pid) };
}

/** Returns the medians of each of the row's servers, by name. They take turns, so that drift hits all alike. */
export async function measureRow(row, { rounds, seconds, module }) {
  await using stack = new AsyncDisposableStack();
  const servers = [];
  for (const [name, options] of Object.entries(row.servers)) {
    const earlier = Object.fromEntries(servers.map((server) => [server.name, server]));
    servers.push({ name, samples: [], ...(await prepare(stack, row, { module, ...options }, seconds, earlier)) });
  }
  for (let round = 0; round < rounds; round++) {
    for (const { samples, sample } of servers) samples.push(await sample(seconds));
  }
  return Object.fromEntries(servers.map(({ name, samples, pid }) => [name, summary(samples, pid)]));
}

/**
 * What a configuration of so many RPs costs. Compiling the module takes up most of a start and would
 * hide the rest, so `load` is the CPU time of an update, which reuses the compiled module.
 */
export async function measureLoading(rps, { rounds, module }) {
  await using stack = new AsyncDisposableStack();
  const { pid, envoy } = await startServer(stack, { kind: 'filter', module, rps, dynamic: true });
  const atStart = { start: cpuSeconds(pid), memory: residentBytes(pid) };
  const updates = [];
  for (let round = 0; round < rounds; round++) {
    const before = cpuSeconds(pid);
    const { accepted, log } = await envoy.update({ providers: [filterConfiguration(envoy.port, { rps })] });
    if (!accepted) throw new Error(`Envoy refused the update:\n${log}`);
    updates.push(cpuSeconds(pid) - before);
  }
  return { rps, ...atStart, load: median(updates) };
}
