// The multi-task search of Maddox, Balandat, Wilson and Bakshy, "Bayesian Optimization with High-Dimensional Outputs".
import { BayesianOptimizer } from 'matheron';
import { metrics } from 'matheron/continual';
import { average } from '../data.js';
import { withInterval } from '../few-shot.js';
import { hartmannSlices } from '../objectives.js';
import { compared, fixed, overSeeds } from './report.js';

const TASKS = 5;
const { space, f } = hartmannSlices(TASKS);
const EFFORT = { space, rawSamples: 256, restarts: 4 };
const MULTI_TASK = { composite: { objective: (outputs) => outputs.mean(1) }, surrogate: 'multiTask' };

/** The true average at the best trial, or at the recommended one where no trial has a value. */
async function search({ trials, batch, oneTask, ...options }) {
  const optimizer = new BayesianOptimizer({ ...EFFORT, ...options });
  const outcome = (outputs) => {
    if (!options.composite) return average(outputs);
    const task = optimizer.trials.length % TASKS;
    return optimizer.measure(oneTask ? outputs.map((value, j) => (j === task ? value : null)) : outputs);
  };
  while (optimizer.trials.length < trials) {
    for (const params of await optimizer.ask(batch)) optimizer.tell(params, await outcome(f(params)));
  }
  return { value: average(f((oneTask ? await optimizer.recommend() : optimizer.best).params)) };
}

/** A run ends in one of a few basins, so the paired mean says more than the medians. */
async function besidePlainEi(shared, multiTask) {
  const contenders = { 'plain EI': { acquisition: 'ei' }, defaults: {}, 'multi-task': { ...MULTI_TASK, ...multiTask } };
  const runs = [];
  await overSeeds(20, fixed(2), async (seed) => {
    runs.push(await compared(contenders, (options) => search({ seed, ...shared, ...options })));
    return runs.at(-1);
  });
  for (const name of Object.keys(contenders)) {
    const values = runs.map((run) => run[`${name}, value`]);
    const gaps = metrics.interval(values.map((value, i) => value - runs[i]['plain EI, value']));
    console.log(`  ${name}: mean ${average(values).toFixed(2)}; less plain EI's, ${withInterval(gaps, 1, 2)}`);
  }
}

export const slowStudies = {
  'search-tasks'() {
    console.log('The average of 5 slices of Hartmann-6: 40 trials that see them all, in batches of 2');
    return besidePlainEi({ trials: 40, batch: 2, initial: 10 });
  },
  'search-one-task'() {
    console.log('The average of 5 slices of Hartmann-6, in 75 evaluations: 15 trials of all, or 75 of one in turn');
    return besidePlainEi(
      { trials: 15, batch: 1, initial: 5 },
      { trials: 75, batch: TASKS, initial: 25, oneTask: true },
    );
  },
};
