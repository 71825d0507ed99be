import type { Loader } from '../gp/model.js';
import { loadTransferGP } from './transfer-gp.js';

export const loaders: Readonly<Record<string, Loader>> = { TransferGP: loadTransferGP };
