export type { OnlineOptions, VariationalOptimizeOptions, VariationalOptions } from './options.js';
export { type PseudoData, VariationalGP, type VariationalHyperparameters } from './variational-gp.js';
