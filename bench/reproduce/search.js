// Searches with one objective. Regret is the noiseless value of the best trial, less the minimum.
import { BayesianOptimizer, minimize } from 'matheron';
import { range } from '../../test/support/dense.js';
import { generator } from '../../test/support/random.js';
import { awkward } from '../awkward.js';
import { average } from '../data.js';
import { ackley, branin, goldsteinPrice, hartmann6, tuning } from '../objectives.js';
import { runPeer } from '../peer.js';
import { median, overSeeds, randomIn, randomParams, show } from '../searches.js';
import { atMost } from './report.js';

const regretsOf = ({ f, space, minimum }, seeds, options) =>
  overSeeds(seeds, async (seed) => (await minimize(f, { space, seed, ...options })).value - minimum);

const atRandom = (problem, seeds, budget) =>
  range(seeds).map((seed) => {
    const random = generator(seed);
    return Math.min(...range(budget).map(() => problem.f(randomParams(problem, random)))) - problem.minimum;
  });

const HARTMANN = { seeds: 20, budget: 60, initial: 7 };
const precisely = (x) => x.toPrecision(2);

function showRegrets(label, regrets) {
  show(label, median(regrets), 2);
  console.log(
    `    ${regrets
      .toSorted((a, b) => a - b)
      .map(precisely)
      .join(' ')}`,
  );
}

async function hartmann() {
  console.log('Hartmann-6, 60 evaluations: median regret of 20 seeds');
  const regrets = await regretsOf(hartmann6, HARTMANN.seeds, { budget: HARTMANN.budget });
  show('random', median(atRandom(hartmann6, HARTMANN.seeds, HARTMANN.budget)), 2);
  showRegrets('defaults', regrets);
  return median(regrets);
}

/** `SingleTaskGP` with log EI, which takes a quarter of an hour. */
async function besideBoTorch() {
  const ours = await hartmann();
  const problem = { ...HARTMANN, acquisition: 'auto', q: 1, restarts: 10, rawSamples: 512 };
  const theirs = runPeer('search.py', 'searches', problem);
  showRegrets('BoTorch', theirs.regrets);
  atMost('defaults, against BoTorch', ours, theirs.median, precisely);
}

async function defaults() {
  console.log('Median regret of 8 seeds');
  for (const [name, problem, budget] of [
    ['Branin', branin, 30],
    ['Goldstein-Price', goldsteinPrice, 30],
    ['mixed tuning', tuning, 40],
  ]) {
    show(`${name}, ${budget}`, median(await regretsOf(problem, 8, { budget })), 2);
    if (problem.bounds) show('  random', median(atRandom(problem, 8, budget)), 2);
  }
}

/** The chance that our result beats that of a random search, with ties as halves. */
async function beyondRandom() {
  console.log('Awkward objectives, 20 seeds: the chance of beating random search');
  for (const [name, { space, f, budget, seen = (y) => y }] of Object.entries(awkward)) {
    const random = generator(99);
    const truthAtBest = () => {
      const truths = range(budget).map(() => f(randomIn(space, random)));
      const shown = truths.map((y) => seen(y, random)).map((y) => (Number.isNaN(y) ? Infinity : y));
      return truths[shown.indexOf(Math.min(...shown))];
    };
    const theirs = range(500).map(truthAtBest);
    const ours = await overSeeds(20, async (seed) => {
      const noise = generator(seed);
      return f((await minimize((params) => seen(f(params), noise), { space, budget, seed })).params);
    });
    show(`${name}, ${budget}`, average(ours.flatMap((a) => theirs.map((b) => (a === b ? 0.5 : Number(!(a > b)))))), 2);
  }
}

/** Eriksson et al., "Scalable Global Optimization via Local Bayesian Optimization". */
async function turbo() {
  const problem = ackley(10);
  console.log('Ackley-10, 300 evaluations in batches of 10: median regret of 8 seeds');
  const inBatches = (options) => async (seed) => {
    const search = new BayesianOptimizer({ space: problem.space, seed, ...options });
    for (const _ of range(30)) for (const params of await search.ask(10)) search.tell(params, problem.f(params));
    return search.best.value;
  };
  const random = median(atRandom(problem, 8, 300));
  show('random', random);
  atMost('TuRBO', median(await overSeeds(8, inBatches({ trustRegion: true }))), random / 2);
}

export const studies = {
  'search-hartmann': hartmann,
  'search-awkward': beyondRandom,
  'search-defaults': defaults,
  'search-turbo': turbo,
};
export const slowStudies = { 'search-botorch': besideBoTorch };
