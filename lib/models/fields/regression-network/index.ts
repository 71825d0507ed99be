export type { RegressionNetworkHyperparameters } from './formulation.js';
export type { RegressionNetworkOptimizeOptions, RegressionNetworkOptions } from './options.js';
export { type LogDensityOptions, RegressionNetwork } from './regression-network.js';
