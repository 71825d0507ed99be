import type { Loader } from '../../gp/model.js';
import { loadHighOrderGP } from '../tensor/high-order/high-order-gp.js';
import { loadMultiTaskGP } from './multi-task-gp.js';

export const loaders: Readonly<Record<string, Loader>> = { MultiTaskGP: loadMultiTaskGP, HighOrderGP: loadHighOrderGP };
