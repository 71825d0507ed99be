import type { Loader } from '../gp/model.js';

export const loaders: Readonly<Record<string, Loader>> = {};
