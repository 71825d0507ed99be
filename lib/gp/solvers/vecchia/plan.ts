import { mapNamed } from '../../../data/named.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import type { DeviceArray } from '../../../tensor/device-array.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import type { Tree } from '../../../tensor/primitives/neighbours.js';
import type { FitContext } from '../../context.js';

export interface VecchiaPlan {
  readonly method: 'vecchia';
  readonly format: 2;
  /** Each is absent until the rows have chosen it. */
  readonly neighbors?: number;
  readonly predictionNeighbors?: number;
}

export const traceTree = (tree: Tree<DeviceArray>): Tree => mapNamed(tree, (array) => tensor(array)) as Tree;

/** The context owns it. */
export async function keepTree(trace: () => Tree, context: FitContext): Promise<Tree<DeviceArray>> {
  return context.ownAll(await evaluate(() => mapNamed(trace(), keep), { signal: context.signal })) as Tree<DeviceArray>;
}
