import type { Loader } from '../model.js';

export const loaders: Readonly<Record<string, Loader>> = {};
