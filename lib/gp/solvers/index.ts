// The solvers, and the choice among them.

import type { Named } from '../../data/named.js';
import * as check from '../../data/options.js';
import { cgSolver } from './cg/index.js';
import { choleskySolver } from './cholesky.js';
import type { MatrixSolver } from './factors.js';
import type { Outline, Plan, Settings, Solver } from './solver.js';
import { stateSpaceSolver } from './state-space/index.js';
import { vecchiaSolver } from './vecchia/index.js';

/** Those that need only an operator, in the order in which `auto` considers them. */
const MATRIX_SOLVERS = { cholesky: choleskySolver, cg: cgSolver } as Named<MatrixSolver>;

/** Those of a plain regression, likewise. */
const SOLVERS: Named<Solver> = {
  'state-space': stateSpaceSolver as Solver,
  ...MATRIX_SOLVERS,
  vecchia: vecchiaSolver as Solver,
};

/** Plans, solvers and saved plans, among some solvers. */
function choiceAmong<S extends Solver>(solvers: Named<S>) {
  const checkName = check.oneOf(...Object.keys(solvers));
  function choose(outline: Outline, settings: Settings): S {
    const { method = 'auto' } = settings.solver;
    return method === 'auto'
      ? (Object.values(solvers).find((each) => each.suits(outline, settings)) as S)
      : solvers[checkName(method, 'options.solver')];
  }
  return {
    choose,
    plan: (outline: Outline, settings: Settings): Plan => choose(outline, settings).plan(outline, settings),
    of: ({ method }: Plan): S => solvers[method],
    /** A check for the saved plan of this many rows. */
    checkPlan:
      (rows: number): check.Check<Plan> =>
      (saved) =>
        solvers[checkName((saved as Plan).method, 'plan.method')].readPlan(saved as Plan, rows),
  };
}

export const solvers = choiceAmong(SOLVERS);
export const matrixSolvers = choiceAmong(MATRIX_SOLVERS);
