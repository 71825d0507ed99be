// Vaswani et al., "Attention Is All You Need", with normalisation before each branch and a class token.

import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import { concat } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';
import { withHead } from './convolutional.js';
import { activations, attention } from './functional.js';
import { checkExtents, Network } from './network.js';
import { checkWidth, type Scope } from './scope.js';

/** The options of `transformer`. */
export interface TransformerOptions {
  /** [tokens, numbers in a token]. */
  sequence: readonly number[];
  /** The width of the linear head. Left out, the network is an encoder and gives its class token. */
  outputs?: number;
  /** Of a token inside the network; 64 by default. */
  width?: number;
  /** 6 by default. */
  layers?: number;
  /** 4 by default. They must divide the width. */
  heads?: number;
  /** Of the feed-forward layers; twice `width` by default. */
  hidden?: number;
  /** Whether each place has a learned embedding, as by default. Without, the tokens are a set. */
  positions?: boolean;
}

export interface EncoderSettings {
  readonly layers: number;
  readonly heads: number;
  readonly hidden: number;
  /** [..., tokens]: zero for padding. */
  readonly present?: Tensor;
}

/** Embeddings start with a standard deviation of 0.02. */
const EMBEDDING = { limit: 0.02 * Math.sqrt(3) };

/** Tokens [..., count, width] → [..., width]: the output at a learned token that is put before them. */
export function summarise(scope: Scope, tokens: Tensor, { layers, heads, hidden, present }: EncoderSettings): Tensor {
  const [leading, width] = [tokens.shape.slice(0, -2), tokens.shape[tokens.rank - 1]];
  const mask = present && concat([present.slice(0, 1, -1).mul(0).add(1), present], -1).expand(-2);
  let x = concat([scope.weight('token', [width], EMBEDDING).broadcastTo([...leading, 1, width]), tokens], -2);
  for (let i = 0; i < layers; i++) {
    const part = (name: string): Scope => scope.within(i).within(name);
    // Only the class token is read from the last layer.
    const asking = (y: Tensor): Tensor => (i === layers - 1 ? y.slice(0, 1, -2) : y);
    const normal = part('norm1').layerNorm(x);
    const queries = part('query').linear(asking(normal), width);
    const [keys, values] = ['key', 'value'].map((name) => part(name).linear(normal, width));
    x = asking(x).add(part('output').linear(attention(queries, keys, values, { heads, mask }), width));
    const expanded = activations.relu(part('linear1').linear(part('norm2').layerNorm(x), hidden));
    x = x.add(part('linear2').linear(expanded, width));
  }
  return scope.within('norm').layerNorm(x.reshape([...leading, width]));
}

const checkSequence = checkExtents('[20, 3], for tokens and the numbers in each', 2);
const checkOptions = check.options({
  sequence: checkSequence,
  outputs: checkWidth,
  width: checkWidth,
  layers: check.integer(1, 256),
  heads: checkWidth,
  hidden: checkWidth,
  positions: check.boolean,
});

/** A Transformer encoder that sums up a sequence in a class token. */
export function transformer(options: TransformerOptions): Network {
  const given = checkOptions(options, 'transformer');
  const { outputs, width = 64, layers = 6, heads = 4, hidden = 2 * width, positions = true } = given;
  const sequence = checkSequence(given.sequence, 'transformer.sequence');
  if (width % heads !== 0) throw invalidOption(`transformer.heads, ${heads}, must divide the width, ${width}.`);
  const description = { type: 'transformer', ...given, width, layers, heads, hidden, positions };
  return new Network(description, sequence, (scope, x) => {
    const embedded = scope.within('embedding').linear(x, width);
    const tokens = positions ? embedded.add(scope.weight('positions', [sequence[0], width], EMBEDDING)) : embedded;
    return withHead(scope, summarise(scope, tokens, { layers, heads, hidden }), outputs);
  });
}
