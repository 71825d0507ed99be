export type { KernelPrior } from '../krylov/kernel-posterior.js';
export { type KernelPosterior, KrylovGP } from '../krylov/krylov-gp.js';
export type { KernelPosteriorOptions, KernelSampleOptions, KrylovOptions } from '../krylov/options.js';
export type { KrylovReport } from '../krylov/state.js';
export type { CglbOptions, SparseOptimizeOptions, SparseOptions } from './options.js';
export { type SparseConditionOptions, SparseGP } from './sparse-gp.js';
export type { SparseReport } from './state.js';
