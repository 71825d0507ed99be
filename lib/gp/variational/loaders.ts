import type { Loader } from '../model.js';
import { fromRecord } from './record.js';
import { solveState } from './state.js';
import { VariationalGP } from './variational-gp.js';

export const loaders: Readonly<Record<string, Loader>> = {
  VariationalGP(record, covarianceOf, logDensityOf) {
    const definition = fromRecord(record, covarianceOf, logDensityOf);
    return async (signal) => new VariationalGP(await solveState(definition, signal));
  },
};
