// Benchmarks of a model inside a server.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createHistogram, monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { GaussianProcess, kernels, TableModel } from 'matheron';
import { formatBytes, formatSeconds, medianSeconds, timed } from '../measure.js';
import { syntheticProblem } from '../problems.js';

const ROWS = 1000;
const LOAD = { clients: 64, requests: 100_000, seconds: 70 };
const TARGETS = { loopDelay: 0.01, fileRead: 0.1, growth: 20e6 };

/** The rows after the model's are the points to predict at. */
function problem() {
  const { X, y, ...rest } = syntheticProblem(ROWS + 256);
  return { ...rest, X: X.slice(0, ROWS), y: y.slice(0, ROWS), points: X.slice(ROWS) };
}

function modelOf({ X, y, lengthscale, variance, noise }) {
  return GaussianProcess.fit(X, y, {
    kernel: kernels.matern52({ lengthscale, variance }),
    noise,
    mean: 0,
    optimize: false,
  });
}

/** Runs `work` while `count` whole fits are always under way. Also gives how many steps those took. */
async function besideFits(count, rows, work) {
  const { X, y } = syntheticProblem(rows);
  const controller = new AbortController();
  let steps = 0;
  const fitting = Array.from({ length: count }, async () => {
    try {
      for (;;) (await GaussianProcess.fit(X, y, { signal: controller.signal, onProgress: () => steps++ })).dispose();
    } catch (error) {
      if (error !== controller.signal.reason) throw error;
    }
  });
  try {
    return { ...(await work()), steps };
  } finally {
    controller.abort();
    await Promise.all(fitting);
  }
}

/** The times that `work` takes, when it is run every `pause` milliseconds until `done()`. */
async function latencies(work, pause, done) {
  const histogram = createHistogram();
  while (!done()) {
    histogram.record(Math.ceil(1e9 * (await timed(work)).seconds));
    await sleep(pause);
  }
  return histogram;
}

const percentile = (histogram, rank) => histogram.percentile(rank) / 1e9;
const against = (value, target, format) =>
  `${format(value)} (target ${format(target)}${value > target ? ', SHORT' : ''})`;

/** Gives a function that tells what share of the processors' time a virtual machine's host has withheld since now. */
function watchSteal() {
  const ticks = () => (existsSync('/proc/stat') ? readFileSync('/proc/stat', 'utf8').match(/\d+/g).slice(0, 8) : []);
  const before = ticks();
  return () => {
    const spent = ticks().map((count, i) => count - before[i]);
    return `the host withheld ${Math.round((100 * (spent[7] ?? 0)) / spent.reduce((a, b) => a + b, 1))}% of the time`;
  };
}

const point = {
  name: 'serving-point',
  title: `Mean and variance at one point, float64, n = ${ROWS}`,
  script: 'serving.py',
  peers: { gpytorch: 15 },
  work: { bytes: 4 * ROWS ** 2 },
  agreement: 1e-6,
  problem,
  async ours(given) {
    const gp = await modelOf(given);
    const steal = watchSteal();
    const { seconds, result } = await medianSeconds(() => gp.predict([given.points[0]]));
    return { seconds, value: result.mean[0] * result.variance[0], note: steal() };
  },
};

const record = {
  name: 'serving-record',
  title: `A TableModel's prediction for one record, n = ${ROWS}`,
  peers: {},
  problem,
  async ours(given) {
    const [gp, [x]] = [await modelOf(given), given.points];
    const table = await TableModel.fit(
      given.X.map((row, i) => ({ ...row, y: given.y[i] })),
      { target: 'y' },
    );
    const { seconds } = await medianSeconds(() => table.predict([{ ...x }]));
    const ratio = seconds / (await medianSeconds(() => gp.predict([x], { noise: true }))).seconds;
    return { seconds, note: `beside one point of a plain GP: ${against(ratio, 2, (times) => `${times.toFixed(2)}×`)}` };
  },
};

const behind = {
  name: 'serving-behind',
  title: 'The same, while a fit of 5000 rows has every thread',
  peers: {},
  problem,
  async ours(given) {
    const gp = await modelOf(given);
    const { times } = await besideFits(1, 5000, async () => {
      const end = performance.now() + 6000;
      const predict = () => gp.predict([given.points[0]]);
      return { times: await latencies(predict, 5, () => performance.now() > end) };
    });
    const [p99, longest] = [99, 100].map((rank) => formatSeconds(percentile(times, rank)));
    return { seconds: percentile(times, 50), note: `99th percentile ${p99}; longest ${longest}` };
  },
};

/** Starts examples/service.js in this process, on a free port. */
async function serve(modelPath) {
  process.argv.splice(2, Infinity, '0', modelPath);
  const { server } = await import('../../examples/service.js');
  if (!server.listening) await once(server, 'listening');
  return server;
}

/** Watches this process while bench/clients.js carries out a plan. */
async function underLoad(planPath) {
  const delay = monitorEventLoopDelay({ resolution: 1 });
  let done = false;
  delay.enable();
  const [{ stdout }, reads] = await Promise.all([
    promisify(execFile)(process.execPath, ['bench/clients.js', planPath]).finally(() => {
      done = true;
    }),
    latencies(
      () => readFile('package.json'),
      50,
      () => done,
    ),
  ]);
  delay.disable();
  return { ...JSON.parse(stdout), delay, reads };
}

/** The resident memory once the pool has given back its arenas, which a fit's phases make come and go. */
async function memoryAtRest() {
  await sleep(3000);
  return process.memoryUsage.rss();
}

const load = {
  name: 'serving-load',
  title: `A reply of the example service to one of ${LOAD.clients} clients, while four fits of 2000 rows run`,
  peers: {},
  problem,
  async ours(given) {
    const folder = await mkdtemp(join(tmpdir(), 'matheron-'));
    const [modelPath, planPath] = ['model.safetensors', 'plan.json'].map((name) => join(folder, name));
    const gp = await modelOf(given);
    await gp.save(modelPath);
    const { mean, variance } = await gp.predict(given.points, { noise: true });
    const questions = given.points.map((x, i) => ({ x, mean: mean[i], sd: Math.sqrt(variance[i]) }));
    const server = await serve(modelPath);
    await writeFile(planPath, JSON.stringify({ ...LOAD, port: server.address().port, questions }));
    const steal = watchSteal();
    const round = async () => ({
      ...(await besideFits(4, 2000, () => underLoad(planPath))),
      resting: await memoryAtRest(),
    });
    // JavaScript's heap takes the first round to find its size.
    const both = async () => [await round(), await round()];
    const [warmUp, found] = await both().finally(() => {
      server.close();
      return rm(folder, { recursive: true });
    });
    const { right, wrong, lost, seconds, median, delay, reads, resting, steps } = found;
    if (wrong + lost > 0) return { error: `${wrong} wrong and ${lost} lost replies` };
    const notes = [
      `${right} right replies in ${formatSeconds(seconds)}, beside ${steps} steps of the fits`,
      `99th percentiles: event-loop delay ${against(percentile(delay, 99), TARGETS.loopDelay, formatSeconds)}`,
      `file read ${against(percentile(reads, 99), TARGETS.fileRead, formatSeconds)}`,
      `memory grew by ${against(resting - warmUp.resting, TARGETS.growth, formatBytes)}`,
      steal(),
    ];
    return { seconds: median, note: notes.join('; ') };
  },
};

export const cases = [point, record, behind, load];
