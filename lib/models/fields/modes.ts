// How the axes of a field become the modes of a Kronecker product.

import { type ArrayInput, checkArray, type Shaped } from '../../data/arrays.js';
import { requireMemory } from '../../data/memory.js';
import * as check from '../../data/options.js';
import { formatShape, type Shape, sizeOf } from '../../data/shape.js';
import { invalidOption } from '../../errors.js';
import { checkKernel, type Kernel } from '../../kernels/kernel.js';
import { foldLongAxes } from './folding.js';

/** One mode of the outputs: each of its coordinates has latent features, and a kernel compares them. */
export interface ModeOptions {
  /** `kernels.matern52()` by default. */
  kernel?: Kernel;
  /** How many features a coordinate has; 2 by default. */
  rank?: number;
  /**
   * Where the features start. `principal`, the default, takes the data's principal coordinates along the
   * mode. `random` draws them, and `smooth` draws them from a GP along the mode, which stays their prior.
   */
  latent?: 'principal' | 'random' | 'smooth';
  /** Starting features [size, rank], such as positions in space, in place of `latent`. */
  features?: ArrayInput;
  /** Keep the starting features. */
  fixed?: boolean;
}

const MAX_MODES = 14;
/** The matrices of its size that a mode's decomposition and derivatives hold. */
const MODE_COPIES = 8;

const checkLatent = check.oneOf('principal', 'random', 'smooth');
const checkRank = check.integer(1, 1000);
const checkMode = check.options({
  kernel: checkKernel,
  rank: checkRank,
  latent: checkLatent,
  features: checkArray,
  fixed: check.boolean,
});

/** The checks of the options that say what the modes are. */
export const MODE_CHECKS = {
  rank: checkRank,
  latent: checkLatent,
  modes: check.listOf(checkMode),
  fold: (value: unknown, name: string) =>
    typeof value === 'boolean' ? value : check.listOf(check.integer(1), 1)(value, name),
};

/** What the user said of one mode, with its size. */
export interface ModeSpec extends Omit<ModeOptions, 'features'> {
  readonly size: number;
  readonly features?: Shaped;
}

export function readModes(
  { modes, fold = true, rank, latent }: check.Checked<typeof MODE_CHECKS>,
  outputs: Shape,
  rows: number,
): ModeSpec[] {
  const axes = outputs.length > 0 ? outputs : [1];
  const asGiven = fold === false || modes?.length === axes.length;
  const sizes = Array.isArray(fold) ? fold : asGiven ? axes : foldLongAxes(axes, rows);
  if (sizeOf(sizes) !== sizeOf(axes) || sizes.length === 0 || sizes.length > MAX_MODES) {
    throw invalidOption(
      `The modes ${formatShape(sizes)} do not suit fields of shape ${formatShape(outputs)}. ` +
        `Set options.fold to at most ${MAX_MODES} sizes whose product is ${sizeOf(axes)}.`,
    );
  }
  if (modes && modes.length !== sizes.length) {
    throw invalidOption(
      `options.modes has ${modes.length} items, but the modes are ${formatShape(sizes)}. Pass one for each.`,
    );
  }
  requireMemory(
    [rows, ...sizes].reduce((bytes, size) => bytes + 8 * MODE_COPIES * size * size, 0),
    `Decomposing ${rows} rows and modes of sizes ${formatShape(sizes)}`,
    'Use fewer rows, or a number of outputs that options.fold can split into smaller factors.',
  );
  return sizes.map((size, k) => {
    const { features, ...mode } = modes?.[k] ?? {};
    if (!features) return { size, rank, latent, ...mode };
    const [height, width = 1] = features.shape;
    if (height !== size || features.shape.length > 2 || (mode.rank ?? width) !== width || mode.latent) {
      throw invalidOption(
        `options.modes[${k}].features has shape ${formatShape(features.shape)}. ` +
          `Pass a row for each of the mode's ${size} coordinates, and leave out its rank and latent.`,
      );
    }
    return { size, ...mode, features: { data: features.data, shape: [size, width] } };
  });
}
