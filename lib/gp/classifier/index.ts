export { type ClassPrediction, GPClassifier } from './classifier.js';
export type { Label } from './labels.js';
export type { ClassifierOptions } from './options.js';
