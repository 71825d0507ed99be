import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import { conv4, pcCnn, resNet12, resNet18 } from './convolutional.js';
import { linear, mlp } from './dense.js';
import type { Network, NetworkDescription } from './network.js';
import { transformer } from './transformer.js';

const BUILDERS = { conv4, pcCnn, resNet12, resNet18, transformer };
const checkType = check.oneOf('linear', 'mlp', ...(Object.keys(BUILDERS) as (keyof typeof BUILDERS)[]));

/** The inverse of `Network.toJSON`. */
export function networkFrom({ type, sizes, ...options }: NetworkDescription): Network {
  if (type === 'custom') throw invalidOption('The network was made by defineNetwork, so no file can hold it.');
  const name = checkType(type, 'network.type');
  if (name === 'linear') return linear(options.inputs as number, options.outputs as number);
  return name === 'mlp' ? mlp(sizes as number[], options) : BUILDERS[name](options as never);
}
