export type { CglbOptions, SparseOptimizeOptions, SparseOptions } from './options.js';
export { type SparseConditionOptions, SparseGP } from './sparse-gp.js';
export type { SparseReport } from './state.js';
