// Whole searches beside Optuna's, compared by the best value over 20 seeds. The time is that of one search.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { BayesianOptimizer, minimize, Study } from 'matheron';
import { range, sum } from '../../test/support/dense.js';
import { generator } from '../../test/support/random.js';
import { average, hasData } from '../data.js';
import { timed } from '../measure.js';
import { hartmannAt, problem as onBox } from '../objectives.js';
import { median, overSeeds } from '../searches.js';
import { tasks } from '../tasks.js';

const SEEDS = Number(process.env.SEEDS ?? 20);

function summary(bests) {
  const mean = average(bests);
  const error = Math.sqrt(sum(bests.map((best) => (best - mean) ** 2)) / (bests.length - 1) / bests.length);
  return `median ${median(bests).toPrecision(4)}, mean ${mean.toPrecision(4)} ± ${error.toPrecision(2)}`;
}

/** With `epochs`, trials report as they go, and the search ends when that many have been run in all. */
async function search({ space, direction, curve }, { budget, epochs }, seed) {
  const folder = mkdtempSync(join(tmpdir(), 'matheron-'));
  const study = await Study.open(join(folder, 'study.jsonl'), { space, direction, seed });
  const spent = new AbortController();
  let left = epochs ?? Infinity;
  const objective = async (params, { report, signal }) => {
    const values = [];
    for await (const value of curve(params)) {
      if (--left < 0) spent.abort();
      signal.throwIfAborted();
      values.push(value);
      if (epochs) await report(values.length, value);
    }
    return values.at(-1);
  };
  await study
    .run(objective, { budget, signal: spent.signal })
    .catch((error) => spent.signal.aborted || Promise.reject(error));
  const { value } = await study.best();
  await study.close();
  rmSync(folder, { recursive: true });
  return value;
}

const beside = (name, title, task, limits, peers) => ({
  name,
  title,
  skip: !hasData(task) && `MATHERON_DATA has no ${task}`,
  script: 'tuning.py',
  peers: Object.fromEntries(peers.map((peer) => [peer, null])),
  problem: () => ({ task, seeds: SEEDS, node: process.execPath, ...limits }),
  async ours() {
    const made = tasks[task]();
    const { seconds, result } = await timed(() => overSeeds(SEEDS, (seed) => search(made, limits, seed)));
    return { seconds: seconds / SEEDS, note: summary(result), share: { space: made.space, direction: made.direction } };
  },
});

const mixture = {
  name: 'tune-mixture',
  title: 'Regret on a five-part mixture, 40 trials',
  peers: {},
  problem: () => ({}),
  async ours() {
    const weights = Object.fromEntries(range(5).map((j) => [`x${j}`, 1]));
    let excess = 0;
    const run = async (seed) => {
      // A bowl with coupled parts, about a uniform point of the simplex.
      const { uniform } = generator(seed);
      const draws = range(5).map(() => -Math.log(uniform()));
      const { f, space } = onBox(new Array(5).fill([0, 1]), (x) => {
        excess = Math.max(excess, Math.abs(sum(x) - 1));
        const gaps = x.map((part, j) => part - draws[j] / sum(draws));
        return sum(gaps.map((gap, j) => (1 + j) * gap ** 2)) + gaps[0] * gaps[1] + 3 * (gaps[2] * gaps[3]) ** 2;
      });
      return (await minimize(f, { space, constraints: [{ weights, equals: 1 }], budget: 40, seed })).value;
    };
    const { seconds, result } = await timed(() => overSeeds(SEEDS, run));
    const [typical, worst, off] = [median(result), Math.max(...result), excess].map((x) => x.toExponential(1));
    return { seconds: seconds / SEEDS, note: `median ${typical}, worst ${worst}; every sum within ${off} of 1` };
  },
};

const long = {
  name: 'suggest-long',
  title: 'Suggestions after 1,490 uniform trials of 20 parameters: the median of 6, on each of 3 problems',
  peers: {},
  problem: () => ({}),
  async ours() {
    const gaps = (x) => x.map((u, j) => u - 0.2 - 0.03 * j);
    const objectives = {
      bowl: (x) => sum(gaps(x).map((gap) => gap ** 2)),
      'Hartmann-6': (x) => hartmannAt(x.slice(0, 6)) + 3.32237,
      ridges: (x) => sum(gaps(x).map((gap, j) => (Math.abs(gap) + 0.1 * Math.sin(9 * gap) ** 2) / (1 + j / 3))),
    };
    const [times, regrets, { uniform }] = [[], [], generator(2)];
    for (const [name, objective] of Object.entries(objectives)) {
      const { f, space } = onBox(new Array(20).fill([0, 1]), objective);
      const optimizer = new BayesianOptimizer({ space });
      const tell = (params) => optimizer.tell(params, f(params));
      for (const _ of range(1490)) tell(Object.fromEntries(Object.keys(space).map((key) => [key, uniform()])));
      for (const _ of range(6)) times.push((await timed(async () => tell((await optimizer.ask())[0]))).seconds);
      regrets.push(`${name} ${optimizer.best.value.toPrecision(2)}`);
    }
    return { seconds: median(times), note: `regrets: ${regrets.join(', ')}` };
  },
};

export const cases = [
  beside('tune-mnist', 'Error of a network on 1,000 digits, 50 trials of 9 epochs', 'mnist', { budget: 50 }, [
    'tpe',
    'gp',
  ]),
  beside(
    'tune-pruned',
    'The same with early stopping, in half the epochs',
    'mnist',
    { budget: 1000, epochs: 225, length: 9 },
    ['hyperband'],
  ),
  beside('tune-arylation', 'Yield of a reaction, 50 trials', 'arylation', { budget: 50 }, ['tpe', 'gp']),
  mixture,
  long,
];
