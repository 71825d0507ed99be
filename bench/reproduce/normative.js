// The study of Kia, Beckmann and Marquand, "Scalable Multi-Task Gaussian Process Tensor Regression for Normative
// Modeling of Structured Variation in Neuroimaging Data", at its own size and split, on simulated scans.
import { GaussianProcess, kernels, normative, TensorGP } from 'matheron';
import { cholesky, evaluate, random, tensor } from 'matheron/tensor';
import { modeProducts } from '../../dist/tensor/primitives/kronecker.js';
import { column, matmul, range, rmse, solve, subtract, transpose } from '../../test/support/dense.js';
import { generator } from '../../test/support/random.js';
import { cpuSeconds } from '../measure.js';
import { compared, fixed, overSeeds } from './report.js';

const SHAPE = [49, 61, 40];
const VOXELS = 49 * 61 * 40;
const [TRAINING, CALIBRATING, HEALTHY, SUBJECTS, COVARIATES] = [39, 39, 119, 255, 30];
/** Each patient has a ball of this radius, somewhere, raised by this many of a healthy voxel's standard deviations. */
const [RADIUS, SHIFT] = [8, 3];
/** The baseline is fitted to this many random voxels, and its time is scaled to them all. */
const SAMPLE = 400;

/** The paper's four parameters, for covariates of unit variance. */
const rowKernel = () =>
  kernels
    .linear({ variance: 0.1 / COVARIATES })
    .plus(kernels.rbf({ lengthscale: Math.sqrt(COVARIATES), variance: 0.2 }))
    .plus(kernels.white({ variance: 0.2 }));

/** Scans of unit variance: a smooth random effect and rougher noise, half each. */
async function simulate(X, seed) {
  const rootOf = (kernel, points) => cholesky(kernel.operator(tensor(points)).dense()).factor;
  const draw = (part, rows, lengthscale, nugget) => {
    const kernel = kernels.rbf({ lengthscale, variance: 1 - nugget }).plus(kernels.white({ variance: nugget }));
    const roots = [rootOf(rows, X), ...SHAPE.map((size) => rootOf(kernel, column(range(size))))];
    return modeProducts(
      random.normal(random.key(2 * seed + part), [SUBJECTS, ...SHAPE], 'float32'),
      roots.map((root) => root.cast('float32')),
    );
  };
  const { data } = await evaluate(() =>
    draw(1, rowKernel(), 8, 0.01).add(draw(2, kernels.white({ variance: 0.5 }), 2, 0.1)),
  );
  const { uniform } = generator(3 * seed + 2);
  const [, height, depth] = SHAPE;
  for (let subject = HEALTHY; subject < SUBJECTS; subject++) {
    const [a, b, c] = SHAPE.map((size) => uniform(RADIUS, size - RADIUS));
    for (let v = 0; v < VOXELS; v++) {
      const [i, j, k] = [Math.floor(v / depth / height), Math.floor(v / depth) % height, v % depth];
      if ((i - a) ** 2 + (j - b) ** 2 + (k - c) ** 2 <= RADIUS ** 2) data[subject * VOXELS + v] += SHIFT;
    }
  }
  return data;
}

/** The AUC of abnormality probabilities, from the maps of every subject after the training ones. */
async function aucOf(maps) {
  const scores = normative.scores(maps);
  const calibration = await normative.calibrate(scores.subarray(0, CALIBRATING));
  const probabilities = normative.probabilities(scores, calibration);
  const patients = HEALTHY - TRAINING;
  return normative.auc(probabilities.subarray(CALIBRATING, patients), probabilities.subarray(patients));
}

/** One voxel's deviations, from a GP of its standardised least-squares residuals. */
async function voxelDeviations(X, hat, y) {
  const residuals = subtract(y, matmul(hat, column(y.slice(0, TRAINING))).flat());
  const spread = rmse(residuals, new Array(TRAINING).fill(0));
  const standard = residuals.map((value) => value / spread);
  const options = { kernel: rowKernel(), mean: 0, optimize: { restarts: 0 } };
  const gp = await GaussianProcess.fit(X.slice(0, TRAINING), standard.slice(0, TRAINING), options);
  const { mean, variance } = await gp.predict(X.slice(TRAINING), { noise: true });
  return standard.slice(TRAINING).map((value, i) => (value - mean[i]) / Math.sqrt(variance[i]));
}

const RANKS = { signal: 10, noise: 5 };
const FORMS = {
  TensorGP: { ranks: RANKS },
  'with slopes': { ranks: RANKS, fixedEffect: true },
  "the paper's form": { ranks: RANKS, fixedEffect: true, restricted: false },
};

async function figuresOf(seed) {
  const X = generator(3 * seed + 1).normals(SUBJECTS, COVARIATES);
  const data = await simulate(X, seed);
  const scans = (begin, end) => ({ data: data.subarray(begin * VOXELS, end * VOXELS), shape: [end - begin, ...SHAPE] });
  const { uniform } = generator(3 * seed + 3);
  const voxels = range(SAMPLE).map(() => Math.floor(uniform(0, VOXELS)));
  const sampled = (values) => range(values.length / VOXELS).map((i) => voxels.map((v) => values[i * VOXELS + v]));

  const design = X.map((x) => [1, ...x]);
  const seen = transpose(design.slice(0, TRAINING));
  const hat = matmul(design, solve(matmul(seen, transpose(seen)), seen));
  const began = cpuSeconds();
  const columns = await Promise.all(transpose(sampled(data)).map((y) => voxelDeviations(X, hat, y)));
  return {
    'each voxel, scaled CPU seconds': ((cpuSeconds() - began) * VOXELS) / SAMPLE,
    'each voxel, sampled AUC': await aucOf(transpose(columns)),
    ...(await compared(FORMS, async (form) => {
      const gp = await TensorGP.fit(X.slice(0, TRAINING), scans(0, TRAINING), { kernel: rowKernel(), ...form });
      const maps = await gp.deviations(X.slice(TRAINING), scans(TRAINING, SUBJECTS));
      gp.dispose();
      const healthy = maps.data.subarray(0, (HEALTHY - TRAINING) * VOXELS);
      const deviation = healthy.reduce((sum, z) => sum + z * z, 0) / healthy.length;
      return { AUC: await aucOf(maps), 'sampled AUC': await aucOf(sampled(maps.data)), deviation };
    })),
  };
}

function normativeStudy() {
  console.log(`Simulated scans, ${TRAINING} × ${SHAPE.join(' × ')}, of which a GP for each voxel samples ${SAMPLE}`);
  return overSeeds(3, fixed(2), figuresOf);
}

export const studies = { 'tensor-normative': normativeStudy };
