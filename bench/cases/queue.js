// What the queue costs, and what a second worker gains. Redis and the workers are on this machine, over loopback.
import { GaussianProcess, kernels } from 'matheron';
import { connect, fitMany, inProcess } from 'matheron/queue';
import { ShardedKernel } from '../../dist/gp/solvers/cg/shards.js';
import { regressionData } from '../../test/support/random.js';
import { hasRedis, launchWorker, startRedis } from '../../test/support/redis.js';
import { formatSeconds, medianSeconds, timed } from '../measure.js';

const FLEET_TARGET = 1.7;

/** Lends `use` an executor with one single-thread worker, and a way to add another. */
async function withQueue(use) {
  const redis = await startRedis();
  const workers = [await launchWorker(redis.url)];
  const executor = await connect(redis.url);
  try {
    return await use(executor, async () => workers.push(await launchWorker(redis.url)));
  } finally {
    await executor.close();
    await Promise.all([...workers, redis].map((child) => child.kill()));
  }
}

function onQueue(name, title, measure) {
  const skip = hasRedis ? undefined : 'redis-server is not installed';
  return { name: `queue-${name}`, title, skip, peers: {}, problem: () => ({}), ours: () => withQueue(measure) };
}

const job = onQueue('job', 'Queue overhead of a job: a one-point prediction', async (executor) => {
  const gp = await GaussianProcess.fit([1, 2, 3], [1, 3, 2], { optimize: false });
  const time = async (work) => (await medianSeconds(work, 1)).seconds;
  const [here, there] = [await time(() => gp.predict([2])), await time(() => gp.predict([2], { executor }))];
  const many = await time(() => Promise.all(Array.from({ length: 200 }, () => gp.predict([2], { executor }))));
  return { seconds: there - here, note: `${formatSeconds(many / 200)} each with 200 under way` };
});

// Two fits that differ only in their iterations give the time of one. On so few rows, the product costs next to nothing.
const iteration = onQueue('iteration', 'Queue overhead of a CG iteration, n = 200, 17 columns', async (executor) => {
  const { X, y } = regressionData({ n: 200 });
  const fixed = { kernel: kernels.matern12({ lengthscale: 1, variance: 1 }), noise: 1e-4, optimize: false };
  async function perIteration(executor) {
    const times = [];
    for (const maxIterations of [10, 60]) {
      const solver = { method: 'cg', preconditioner: 'none', tolerance: 1e-14, maxIterations };
      const { seconds, result } = await medianSeconds(
        () => GaussianProcess.fit(X, y, { ...fixed, solver, executor }),
        1,
      );
      if (result.report.iterations !== maxIterations) throw new Error('The solve ended early.');
      times.push(seconds);
    }
    return (times[1] - times[0]) / 50;
  }
  const [here, there] = [await perIteration(inProcess), await perIteration(executor)];
  return { seconds: there - here, note: `a native iteration takes ${formatSeconds(here)}` };
});

// One row costs what it takes to bring the columns to a worker, and the further rows give the rate of the product.
const shard = onQueue('shard', 'Sending 17 columns of a million rows to a worker, float64', async (executor) => {
  const [n, d, t, rows] = [1e6, 8, 17, 512];
  const table = (height, width) => ({
    data: new Float64Array(height * width).map((_, at) => (at * Math.SQRT2) % 1),
    shape: [height, width],
  });
  const kernel = kernels.matern52();
  const sharded = new ShardedKernel(
    executor,
    { observations: { x: table(n, d) }, precision: 'float64', scale: 1 },
    kernel,
  );
  const [values, right] = [kernel.valuesFor(d, ''), table(n, t)];
  const time = async (m) => (await timed(() => sharded.multiply(values, { ...right }, table(m, d)))).seconds;
  await time(1);
  const [one, many] = [await time(1), await time(rows)];
  return {
    seconds: one,
    note: `then ${formatSeconds((many - one) / (rows - 1))} for each row of the product, d = ${d}`,
  };
});

const fleet = onQueue('fleet', '24 default fits of 600 rows on two single-thread workers', async (executor, add) => {
  const fits = Array.from({ length: 24 }, (_, seed) => regressionData({ n: 600, d: 4, seed })).map(({ X, y }) => ({
    X,
    y,
  }));
  const time = async () => (await medianSeconds(() => fitMany(GaussianProcess, fits, { executor }))).seconds;
  const one = await time();
  await add();
  const two = await time();
  const verdict = `target ${FLEET_TARGET}×${one / two < FLEET_TARGET ? ', SHORT' : ''}`;
  return { seconds: two, note: `one worker ${formatSeconds(one)}: ${(one / two).toPrecision(3)}× (${verdict})` };
});

export const cases = [job, iteration, shard, fleet];
