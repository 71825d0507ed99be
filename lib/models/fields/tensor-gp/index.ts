export type { ExtremeValue } from './extreme-value.js';
export { type NormativeScoreOptions, normative, type VoxelOptions } from './normative.js';
export type { FactorOptions, TensorGPOptions, TuckerRanks } from './options.js';
export { TensorGP, type TensorGPHyperparameters, type TensorGPReport } from './tensor-gp.js';
