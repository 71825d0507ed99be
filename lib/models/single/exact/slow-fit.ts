// Says beforehand that `auto` has had to choose a fit of minutes, and what would be quicker.

import type { FitContext } from '../../../gp/context.js';
import { learnedRows } from '../../../gp/likelihood-search.js';
import type { OptimizeOptions } from '../../../gp/options.js';
import { solvers } from '../../../gp/solvers/index.js';
import type { Outline, Settings } from '../../../gp/solvers/solver.js';
import { runtime } from '../../../tensor/addon.js';
import { currentDevice } from '../../../tensor/device.js';

/** CG's CPU-seconds for each pair of rows, to learn and to solve. Its iterations vary, so either may be 3 times off. */
const SECONDS_PER_PAIR = { training: 1e-6, prediction: 3e-7 };
const SLOW_SECONDS = 100;

function roughly(seconds: number): string {
  const [count, unit] =
    seconds < 7200
      ? [seconds / 60, 'minutes']
      : seconds < 172_800
        ? [seconds / 3600, 'hours']
        : [seconds / 86_400, 'days'];
  return `${Number(count.toPrecision(1))} ${unit}`;
}

export function warnIfSlow(
  outline: Outline,
  settings: Settings,
  optimize: OptimizeOptions | false,
  context: FitContext,
): void {
  if ((settings.solver.method ?? 'auto') !== 'auto' || currentDevice() !== 'cpu' || context.executor) return;
  const learning = optimize
    ? [{ ...outline, rows: learnedRows(outline.rows, optimize), purpose: 'training' } as const]
    : [];
  const slow = [outline, ...learning].filter((stage) => solvers.plan(stage, settings).method === 'cg');
  const seconds =
    slow.reduce((sum, { rows, purpose }) => sum + rows ** 2 * SECONDS_PER_PAIR[purpose], 0) / runtime().threads;
  if (seconds < SLOW_SECONDS) return;
  const exact = outline.columns === 1 ? " With a Matérn kernel, solver: 'state-space' is as quick, and exact." : '';
  context.announce(
    `An exact fit of ${outline.rows} rows may take about ${roughly(seconds)}. solver: 'vecchia' approximates it in a time ` +
      `that grows only with the rows.${exact} To keep this fit without the warning, pass solver: 'cg'.`,
    outline.rows,
  );
}
