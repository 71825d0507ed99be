import { matchedAccuracy, normalizedMutualInformation } from './agreement.js';
import { cluster, neighbors } from './clustering.js';
import { classify, evaluate, tune } from './transduction.js';

/** Laplacian K-prototypes: transductive few-shot classification, and the clustering of large sets. */
export const prototypes = Object.freeze({
  classify,
  evaluate,
  tune,
  cluster,
  neighbors,
  matchedAccuracy,
  normalizedMutualInformation,
});
