// Bartels and Hennig, "Conjugate Gradients for Kernel Machines". An error is the test points' average of
// |(exact - approximate) / exact|.
import { GaussianProcess, KrylovGP, kernels, SparseGP } from 'matheron';
import { evaluate, pcg, random, tensor } from 'matheron/tensor';
import { average, loadSplit } from '../data.js';
import { atMost } from './report.js';

const range = (n) => Array.from({ length: n }, (_, i) => i);
const median = (values) =>
  average(values.toSorted((a, b) => a - b).slice((values.length - 1) >> 1, (values.length >> 1) + 1));
const relativeError = (found, exact) => average(Array.from(exact, (value, i) => Math.abs(1 - found[i] / value)));

async function draw(kind, seed, stream, count) {
  return [...(await evaluate(() => random[kind](random.fold(random.key(seed), stream), [count]))).data];
}

/** Targets drawn from the prior, which is the posterior given one row that is too far away to matter. */
async function drawnProblem(X, Xs, kernel, noise, seed) {
  const hyperparameters = { kernel, noise, mean: 0 };
  const prior = await GaussianProcess.fit([X[0].map(() => 1e6)], [0], { ...hyperparameters, optimize: false });
  const [{ data }, errors] = [await prior.sample(X, { seed }), await draw('normal', seed, 0, X.length)];
  return { X, y: errors.map((error, i) => data[i] + Math.sqrt(noise) * error), Xs, hyperparameters };
}

/** Figure 1: half the inputs are uniform, and half come from three normal clusters. */
export async function toy(seed) {
  const [uniforms, normals] = [await draw('uniform', seed, 1, 150), await draw('normal', seed, 2, 50)];
  const clustered = normals.map((z, i) => [0, 1, -0.5][i % 3] + z * Math.sqrt([1, 0.1, 0.05][i % 3]));
  const X = [...uniforms.slice(0, 50), ...clustered].map((x) => [x]);
  const Xs = uniforms.slice(50).map((u) => [2.5 * u - 1]);
  return drawnProblem(X, Xs, kernels.rbf({ lengthscale: 0.5, variance: 2 }), 0.1, seed);
}

/** 10 × 10 points on [-2.5, 2.5]². */
export async function grid(seed) {
  const ticks = range(10).map((i) => (5 * i) / 9 - 2.5);
  const uniforms = (await draw('uniform', seed, 1, 200)).map((u) => 5 * u - 2.5);
  const X = ticks.flatMap((a) => ticks.map((b) => [a, b]));
  const Xs = range(100).map((i) => uniforms.slice(2 * i, 2 * i + 2));
  return drawnProblem(X, Xs, kernels.rbf({ lengthscale: 1, variance: 1 }), 0.01, seed);
}

/** k(x, X) times what plain CG makes of (K + noise)⁻¹y. */
async function plainMean({ X, y, Xs, hyperparameters: { kernel, noise, mean } }, steps) {
  const { data } = await evaluate(() => {
    const [x, targets] = [tensor(X), tensor(y).sub(mean).expand(1)];
    const product = (v) => kernel.operator(x).matmul(v).add(v.mul(noise));
    const { solution } = pcg(product, targets, { maxIterations: steps, tolerance: 1e-15 });
    return kernel.operator(tensor(Xs), { other: x }).matmul(solution).add(mean);
  });
  return data;
}

/** The median error of the mean over seeds, for KMCG and for plain CG. */
export async function medianErrors(problemOf, steps, seeds) {
  const [kmcg, cg] = [[], []];
  for (const seed of range(seeds)) {
    const problem = await problemOf(seed);
    const { X, y, Xs, hyperparameters } = problem;
    const fixed = { ...hyperparameters, optimize: false };
    const exact = await (await GaussianProcess.fit(X, y, fixed)).predict(Xs);
    const gp = await KrylovGP.fit(X, y, { ...fixed, steps, tolerance: 0 });
    kmcg.push(relativeError((await gp.predict(Xs)).mean, exact.mean));
    cg.push(relativeError(await plainMean(problem, steps), exact.mean));
  }
  return { kmcg: median(kmcg), cg: median(cg) };
}

async function synthetic() {
  console.log("KMCG's median error of the mean, which plain CG's must exceed");
  for (const [problemOf, steps, seeds] of [
    [toy, 7, 30],
    [grid, 20, 20],
    [grid, 30, 20],
  ]) {
    const { kmcg, cg } = await medianErrors(problemOf, steps, seeds);
    atMost(`${problemOf.name}, ${steps} steps, ${seeds} seeds`, kmcg, cg, (x) => x.toPrecision(2));
  }
}

/** Errors after P steps, beside FITC and SGPR with √(nP) inducing rows drawn at random. */
async function curves() {
  const { train, test } = loadSplit('autompg', 0);
  const { X, y } = train;
  const exact = await GaussianProcess.fit(X, y, { kernel: kernels.rbf() });
  const wanted = await exact.predict(test.X);
  const fixed = { ...exact.hyperparameters, optimize: false };
  const errorsOf = async (gp) => {
    const { mean, variance } = await gp.predict(test.X);
    const evidence = relativeError([gp.logMarginalLikelihood], [exact.logMarginalLikelihood]);
    return [relativeError(mean, wanted.mean), relativeError(variance, wanted.variance), evidence];
  };
  const run = await KrylovGP.fit(X, y, { ...fixed, steps: 64, tolerance: 0 });
  console.log('autompg, fold 0: errors of the mean / variance / likelihood; FITC and SGPR are medians of ten draws');
  for (const steps of [4, 8, 16, 32, 64].filter((count) => count <= run.report.iterations)) {
    const plain = await plainMean({ X, y, Xs: test.X, hyperparameters: fixed }, steps);
    const errors = { KMCG: await errorsOf(await run.truncate(steps)), CG: [relativeError(plain, wanted.mean)] };
    for (const method of ['fitc', 'sgpr']) {
      const draws = [];
      for (const seed of range(10)) {
        const keys = await draw('uniform', seed, 0, X.length);
        const rows = range(X.length).sort((a, b) => keys[a] - keys[b]);
        const inducing = rows.slice(0, Math.ceil(Math.sqrt(X.length * steps))).map((row) => X[row]);
        draws.push(await errorsOf(await SparseGP.fit(X, y, { ...fixed, method, inducing })));
      }
      errors[method.toUpperCase()] = range(3).map((i) => median(draws.map((one) => one[i])));
    }
    const cells = Object.entries(errors).map(
      ([name, row]) => `${name} ${row.map((x) => x.toExponential(1)).join(' / ')}`,
    );
    console.log(`  P = ${String(steps).padEnd(4)}${cells.join('   ')}`);
  }
}

export const studies = { 'kmcg-synthetic': synthetic, 'kmcg-curves': curves };
