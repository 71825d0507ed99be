import type { Loader } from '../gp/model.js';
import { loadGPPCA } from './pca/gp-pca.js';
import { loadTransferGP } from './transfer-gp.js';

export const loaders: Readonly<Record<string, Loader>> = { TransferGP: loadTransferGP, GPPCA: loadGPPCA };
