/** Traced tensors: write a function, differentiate it, compile it and run it natively. */

export type { ArrayInput, HostArray, Shaped } from '../data/arrays.js';
export type { DType, Precision } from '../data/dtype.js';
export type { Shape } from '../data/shape.js';
export { type Device, type Runtime, runtime } from './addon.js';
export { grad, valueAndGrad, vjp } from './autodiff.js';
export { type Argument, type Compiled, compile, type Evaluated, evaluate, keep, type RunOptions } from './compile.js';
export { type DeviceChoice, type DeviceOptions, type Gpu, gpu, withDevice } from './device.js';
export { DeviceArray } from './device-array.js';
export { stopGradient } from './primitives/aliases.js';
export { type CholeskyResult, cholesky, solveTriangular } from './primitives/cholesky.js';
export { tensor } from './primitives/constants.js';
export { arange, full, where } from './primitives/elementwise.js';
export { type LanczosResult, lanczos, type PcgOptions, type PcgResult, pcg } from './primitives/krylov.js';
export { concat, diag, eye, stack, tril } from './primitives/layout.js';
export { map, scan, whileLoop } from './primitives/loops.js';
export { eigh } from './primitives/orthogonal.js';
export {
  type PivotedCholeskyOptions,
  type PivotedCholeskyResult,
  pivotedCholesky,
} from './primitives/pivoted-cholesky.js';
export { random } from './primitives/random.js';
export { type Selection, smallest } from './primitives/select.js';
export { lgamma, logNormalCdf, logSumExp, sigmoid, softplus } from './special.js';
export type { Tensor } from './tensor.js';
export type { Tree } from './tree.js';
export { Variable } from './variable.js';
