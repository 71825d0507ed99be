// Fits vec E ~ N(0, R ⊗ D₁ ⊗ D₂ ⊗ … + ω·I ⊗ Ξ₁ ⊗ Ξ₂ ⊗ …) to standardised residuals E, where Dᵢ = BᵢCᵢBᵢᵀ and
// Ξᵢ = ΛᵢΣᵢΛᵢᵀ. That is singular if a Λᵢ is narrow, so the likelihood is that of E projected on the Λᵢ.
// Least squares leaves E singular in its rows too, so those are projected on the contrasts.

import type { Shaped } from '../../../data/arrays.js';
import { sizeOf } from '../../../data/shape.js';
import { columnsOf } from '../../../data/statistics.js';
import { borrowing, type FitContext } from '../../../gp/context.js';
import { type KeptSolution, solveOnce } from '../../../gp/kept.js';
import { InputPrior } from '../../../gp/kronecker/input-prior.js';
import { LEAST_NOISE } from '../../../gp/kronecker/parameters.js';
import type { TrainingReport } from '../../../gp/report.js';
import { optimise } from '../../../gp/training.js';
import { linear } from '../../../kernels/dot-product.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { suggestVariance } from '../../../kernels/scales.js';
import { rbf, white } from '../../../kernels/stationary.js';
import { kroneckerLogDensity } from '../../../linalg/kronecker.js';
import { outerRows } from '../../../linalg/operators-structured.js';
import { resolveParameter } from '../../../optim/hyperparameter.js';
import { compileLoss } from '../../../optim/loss.js';
import { ParameterSpace, traceValues, type Values } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { eye } from '../../../tensor/primitives/layout.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { cropped, liveSlices } from '../scaling.js';
import type { FactorSpec, Request, Specs } from './candidates.js';
import { type Factor, resolveFactors, rootOf } from './factors.js';
import type { Residuals } from './fixed-effect.js';
import type { Solution } from './posterior.js';
import { project, remainder } from './tucker.js';

/** The covariances of one mode. */
export interface FittedMode {
  readonly signal: Factor;
  readonly noise: Factor;
  /** The δ that `fullNoise` adds to the diagonal of the noise's covariance; otherwise 0. */
  readonly nugget: number;
}

export interface Fitted {
  readonly kernel: Kernel;
  readonly noise: number;
  readonly modes: readonly FittedMode[];
  /** The scale at which the kernel and the noise are stated. */
  readonly pooled: number;
  readonly solution: KeptSolution<Solution>;
  readonly logMarginalLikelihood: number;
  /** Whether the likelihood is of a projection of the data. */
  readonly projected: boolean;
  /** For each mode, the singular values of ΛᵢᵀBᵢ, from the largest. */
  readonly overlaps: readonly (readonly number[])[];
  readonly training?: TrainingReport;
}

const DEFAULT_ITERATIONS = 100;

const sandwich = (outer: Tensor, inner: Tensor): Tensor => outer.matmul(inner).matmul(outer.transpose());
const isNarrow = ({ rank, size }: Specs['noise'][number]): boolean => rank < size;

function singularValues(a: Tensor): Tensor {
  const wide = a.shape[0] <= a.shape[1] ? a : a.transpose();
  return eigh(wide.matmul(wide.transpose())).values.maximum(0).sqrt();
}

/** The residuals and their modes without any constant slices, and the matrices [size, live] that put those back. */
async function withoutMargins({ signal, noise }: Specs, data: () => Record<'standard' | 'varying', Tensor>) {
  const sizes = signal.map(({ size }) => size);
  const found = await liveSlices(() => data().varying, sizes);
  // A user's basis or features are of the whole mode.
  const live = found.map((kept, k) =>
    [signal[k], noise[k]].some((spec) => spec.basis ?? spec.features) ? undefined : kept,
  );
  const crop = (spec: FactorSpec, k: number): FactorSpec => {
    const size = live[k]?.length ?? spec.size;
    return { ...spec, size, rank: Math.min(spec.rank, size) };
  };
  return {
    specs: { signal: signal.map(crop), noise: noise.map(crop) },
    e: () => cropped(data().standard.reshape([-1, ...sizes]), live),
    hasConstants: () =>
      cropped(data().varying.reshape([1, ...sizes]), live)
        .min()
        .equal(0),
    embeddings: () => live.map((kept, k) => kept && eye(sizes[k]).take(tensor(kept), 1)),
  };
}

/** Freezes the bases, and projects the data once, so that an evaluation costs nothing in the outputs. */
export async function formulate(x: Shaped, residuals: Residuals, whole: Specs, request: Request) {
  const { kernel = linear().plus(rbf()).plus(white()), fullNoise = false, signal } = request;
  const { pooled, freedom, solution: data } = residuals;
  const { specs, e, hasConstants, embeddings } = await withoutMargins(whole, data.trace);
  const basesOf = (factors: readonly { basis: Shaped }[]) => factors.map(({ basis }) => tensor(basis));
  const signals = await resolveFactors('signal', e, specs.signal, signal);
  const unexplained = (): Tensor => (specs.signal.some(isNarrow) ? remainder(e(), basesOf(signals)) : e());
  const noises = await resolveFactors('noise', unexplained, specs.noise, signal);
  const completed = specs.noise.map((spec) => fullNoise && isNarrow(spec));
  const projected = !fullNoise && specs.noise.some(isNarrow);
  /** The coordinates in which the engine sees each mode. */
  const frames = () => noises.map(({ basis }, i) => (completed[i] ? eye(basis.shape[0]) : tensor(basis)));

  const inputs = (): Tensor => tensor(x).sub(data.trace().centre);
  const [points, levels] = (await evaluate(() => [inputs(), data.trace().standard.mean(1).mul(pooled)])) as Shaped[];
  const scales = { columns: columnsOf(points), residuals: levels.data, amplitude: pooled ** 2 / 2, detail: 1 };
  const space = new ParameterSpace([
    // Short lengthscales would make the signal a second noise, which fits well at first and predicts nothing.
    ...kernel.resolve(scales, 'rows.').map((parameter) => ({ ...parameter, explore: false })),
    ...[...signals, ...noises].flatMap(({ parameters }) => parameters),
    ...completed.flatMap((wanted, i) =>
      wanted ? [resolveParameter(`nugget.${i}`, {}, 'positive', [], suggestVariance([1]))] : [],
    ),
    resolveParameter('noise', request.noise ?? {}, 'nonNegative', [], suggestVariance([scales.amplitude])),
  ]);
  const { solution: seen } = await solveOnce(() => {
    const contrasts = residuals.contrasts();
    return { scalars: [tensor(0)], solution: { contrasts, y: project(e(), [contrasts, ...frames()]) } };
  }, signal);

  const density = (values: Values<Tensor>) => {
    const rows = new InputPrior(kernel.covariance(values, inputs(), 'float64', pooled ** 2, 'rows.'), inputs());
    const overlaps = frames().map((frame, i) => frame.transpose().matmul(tensor(signals[i].basis)));
    const cores = signals.map(({ trace }) => trace(values));
    const noise = noises.map(({ basis, trace }, i) =>
      completed[i]
        ? sandwich(tensor(basis), trace(values)).add(eye(basis.shape[0]).mul(values[`nugget.${i}`]))
        : trace(values),
    );
    const { contrasts, y } = seen.trace();
    const covariance = {
      signal: [sandwich(contrasts.transpose(), rows.matrix()), ...cores.map((core, i) => sandwich(overlaps[i], core))],
      noise: [undefined, ...noise],
      shift: values.noise.div(pooled ** 2).maximum(LEAST_NOISE),
    };
    return { ...kroneckerLogDensity(covariance, y), overlaps, cores, noise };
  };

  /** With FFᵀ = C and N = VᵀΛᵀBF, the eigenvectors W of NᵀN turn the signal into independent components. */
  const solve = (values: Values<Tensor>) => {
    const { value, system, coefficients, overlaps, cores, noise } = density(values);
    const modes = cores.map((core, i) => {
      const root = rootOf(core);
      const view = system.bases[i + 1].transpose().matmul(overlaps[i]).matmul(root);
      const { values: precisions, vectors } = eigh(view.transpose().matmul(view));
      const loading = tensor(signals[i].basis).matmul(root).matmul(vectors);
      return { precisions: precisions.maximum(0), view: view.matmul(vectors), loading };
    });
    const noiseRoots = frames().map((frame, i) =>
      frame.matmul(rootOf(i === 0 ? noise[i].mul(system.shift) : noise[i])),
    );
    // The likelihood never sees what lies outside the noise's bases, and takes constant outputs for quiet ones. So
    // whatever of an output's variance the model leaves out is noise of its own.
    const diagonalOf = (roots: Tensor[]) => outerRows(roots.map((root) => root.square().sum(1)));
    const modelled = diagonalOf(modes.map(({ loading }) => loading))
      .mul(system.values[0].mean())
      .add(diagonalOf(noiseRoots));
    const observed = e().square().sum(0).div(freedom);
    const outside = observed
      .sub(modelled.reshape(observed.shape))
      .maximum(0)
      .mul(projected ? 1 : hasConstants());
    const { standard: _, ...kept } = data.trace();
    const views = modes.map(({ view }) => view);
    const placed = (rows: Tensor, i: number): Tensor => embeddings()[i]?.matmul(rows) ?? rows;
    const squared = (root: Tensor, i: number): Tensor => (projected ? root : placed(root.transpose(), i).transpose());
    const back = embeddings().map((embedding) => embedding?.transpose());
    const independent = project(outside.expand(0), back);
    const solution: Solution = {
      ...kept,
      ...Object.fromEntries(modes.map(({ loading }, i) => [`loading.${i}`, placed(loading, i)])),
      ...Object.fromEntries(noiseRoots.map((root, i) => [`noiseRoot.${i}`, squared(placed(root, i), i)])),
      inputs: tensor(x),
      vectors: seen.trace().contrasts.matmul(system.bases[0]),
      values: system.values[0],
      precisions: outerRows(modes.map(({ precisions }) => precisions)).div(system.shift),
      coefficients: project(coefficients, views).reshape([freedom, -1]),
      independent: independent.reshape([-1]).maximum(LEAST_NOISE),
    };
    return { scalars: [value], solution };
  };

  const finish = async (theta: Float64Array): Promise<Fitted> => {
    const values = space.decode(theta);
    const overlaps = await evaluate(() =>
      frames().map((frame, i) => singularValues(frame.transpose().matmul(tensor(signals[i].basis)))),
    );
    const { scalars, solution } = await solveOnce(() => solve(traceValues(values)), signal);
    const placed = async ({ basis, ...factor }: Factor, i: number): Promise<Factor> => ({
      ...factor,
      basis: (await evaluate(() => embeddings()[i]?.matmul(tensor(basis)) ?? tensor(basis))) as Shaped,
    });
    const modes = signals.map(async (factor, i) => ({
      signal: await placed(factor.decode(values), i),
      noise: await placed(noises[i].decode(values), i),
      nugget: values[`nugget.${i}`]?.data[0] ?? 0,
    }));
    return {
      kernel: kernel.withValues(values, 'rows.'),
      noise: values.noise.data[0],
      modes: await Promise.all(modes),
      pooled,
      solution,
      logMarginalLikelihood: scalars[0] - (projected ? 0 : freedom * residuals.logScale),
      projected,
      overlaps: overlaps.map(({ data: rising }) => [...rising].reverse()),
    };
  };

  const loss = compileLoss(
    (theta) => ({ value: density(space.trace(theta)).value.add(space.logPrior(theta)).neg() }),
    signal,
  );
  const size = freedom * sizeOf(specs.noise.map((spec, i) => (completed[i] ? spec.size : spec.rank)));
  return { space, loss, size, finish, dispose: seen.dispose };
}

/** `final` is false for a trial, whose solve is not announced. */
export async function fitCovariance(
  x: Shaped,
  residuals: Residuals,
  specs: Specs,
  request: Request,
  context: FitContext,
  final = true,
): Promise<Fitted> {
  const [{ optimize = {} }, [rows]] = [request, x.shape];
  return borrowing(await formulate(x, residuals, specs, request), async ({ space, loss, size, finish }) => {
    const options = optimize && space.size > 0 && { iterations: DEFAULT_ITERATIONS, ...optimize };
    const found = options ? await optimise({ loss, space, rows, observations: size }, options, context) : undefined;
    if (final) context.solving(rows);
    const fitted = await finish(found?.x ?? new Float64Array(space.size));
    return { ...fitted, training: found && context.trained(rows, found.converged) };
  });
}
