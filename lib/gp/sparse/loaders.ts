import { loadKrylovGP } from '../krylov/krylov-gp.js';
import type { Loader } from '../model.js';
import { loadSparseGP } from './sparse-gp.js';

export const loaders: Readonly<Record<string, Loader>> = { SparseGP: loadSparseGP, KrylovGP: loadKrylovGP };
