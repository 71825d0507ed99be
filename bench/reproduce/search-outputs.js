// Maddox, Balandat, Wilson and Bakshy, "Bayesian Optimization with High-Dimensional Outputs".
import { BayesianOptimizer, hypervolume, minimize } from 'matheron';
import { tensor } from 'matheron/tensor';
import { range, sum } from '../../test/support/dense.js';
import { generator } from '../../test/support/random.js';
import { average } from '../data.js';
import { brusselator, c2dtlz2, osy, pollutant } from '../objectives.js';
import { median, overSeeds, randomParams, show } from '../searches.js';
import { atMost } from './report.js';

const precisely = (x) => x.toPrecision(2);

/** A search that has been told uniform random trials. Two of these problems are solved by the middle of their ranges. */
async function startedAtRandom(problem, objective, options) {
  const search = new BayesianOptimizer({ space: problem.space, ...options });
  const random = generator(options.seed);
  for (const _ of range(options.initial)) search.reserve(randomParams(problem, random));
  return search.run(objective, { budget: options.initial });
}

async function spills(surrogates) {
  const { f, target } = pollutant;
  const composite = { objective: (field) => field.sub(tensor(target)).square().sum([1, 2]) };
  const error = (params) =>
    sum(
      f(params)
        .flat()
        .map((value, j) => (value - target.flat()[j]) ** 2),
    );
  const medianOf = async (objective, more) => {
    const best = async (seed) => {
      const search = await startedAtRandom(pollutant, objective, { seed, initial: 5, restarts: 8, ...more });
      return (await search.run(objective, { budget: 20 })).best.value;
    };
    return median(await overSeeds(8, best));
  };
  console.log('Pollutant, 20 evaluations: median squared error of 8 seeds');
  const scalar = await medianOf(error, { acquisition: 'ei' });
  show('scalar EI', scalar, 2);
  for (const surrogate of surrogates)
    atMost(`composite, ${surrogate}`, await medianOf(f, { composite, surrogate }), scalar, precisely);
}

async function fronts(name, problem, { initial, q, budget, seeds = 8 }, acquisitions) {
  const { f, reference } = problem;
  console.log(`${name}, ${budget} evaluations in batches of ${q}: median hypervolume of ${seeds} seeds`);
  const atRandom = range(seeds).map((seed) => {
    const random = generator(seed);
    const feasible = range(budget)
      .map(() => f(randomParams(problem, random)))
      .filter(({ constraints }) => constraints.every((c) => c <= 0));
    return hypervolume(
      feasible.map(({ values }) => values),
      reference,
    );
  });
  show('random', median(atRandom));
  for (const acquisition of acquisitions) {
    const volumes = await overSeeds(seeds, async (seed) => {
      const direction = ['minimize', 'minimize'];
      const search = await startedAtRandom(problem, f, { seed, initial, reference, acquisition, direction });
      while (search.trials.length < budget) for (const params of await search.ask(q)) search.tell(params, f(params));
      return search.hypervolume();
    });
    show(acquisition, median(volumes));
    if (median(volumes) <= median(atRandom)) process.exitCode = 1;
  }
}

async function reactions() {
  const { space, f, weights } = brusselator(16, 0.005, generator(1));
  const variance = (params) => {
    const weighted = f(params).data.map((value, i) => value * weights.data[i % weights.data.length]);
    const mean = average(weighted);
    return average(weighted.map((value) => (value - mean) ** 2));
  };
  const objective = (fields) => {
    const weighted = fields.mul(tensor(weights)).reshape([fields.shape[0], -1]);
    return weighted.sub(weighted.mean(1).expand(1)).square().mean(1);
  };
  const options = { space, budget: 20, initial: 5, rawSamples: 128, restarts: 4 };
  const composite = { composite: { objective }, acquisition: { type: 'ei', samples: 32 } };
  console.log('Brusselator on a 16 × 16 grid, 20 evaluations: median weighted variance of 3 seeds');
  for (const [label, outcome, more] of [
    ['scalar EI', variance, { acquisition: 'ei' }],
    ...['pca', 'highOrder'].map((surrogate) => [`composite, ${surrogate}`, f, { ...composite, surrogate }]),
  ]) {
    show(
      label,
      median(await overSeeds(3, async (seed) => (await minimize(outcome, { ...options, ...more, seed })).value)),
    );
  }
}

export const studies = {
  'search-pollutant': () => spills(['pca', 'highOrder']),
  'search-c2dtlz2': () => fronts('C2DTLZ2', c2dtlz2, { initial: 25, q: 2, budget: 65 }, ['ehvi']),
  'search-brusselator': reactions,
};

export const slowStudies = {
  'search-pollutant-baselines': () => spills(['independent', 'multiTask']),
  'search-c2dtlz2-long': () =>
    fronts('C2DTLZ2', c2dtlz2, { initial: 25, q: 2, budget: 125, seeds: 3 }, ['ehvi', 'parego']),
  'search-osy': () => fronts('OSY', osy, { initial: 14, q: 10, budget: 54, seeds: 3 }, ['ehvi', 'parego']),
};
