import type { Loader } from '../model.js';
import { loadClassifier } from './classifier.js';

export const loaders: Readonly<Record<string, Loader>> = { GPClassifier: loadClassifier };
