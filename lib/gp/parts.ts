// The parts of a regression besides its kernel. With none, it has a constant mean and one noise variance.

import type { Shaped } from '../data/arrays.js';
import { mapNamed, type Named } from '../data/named.js';
import * as check from '../data/options.js';
import { means } from '../means/index.js';
import { Mean } from '../means/mean.js';
import { noises } from '../noise/index.js';
import { Noise } from '../noise/noise.js';
import type { Values } from '../optim/parameter-space.js';
import { type Part, partFrom } from '../optim/part.js';
import type { Tensor } from '../tensor/tensor.js';
import { transforms } from '../transforms/index.js';
import { Transform } from '../transforms/transform.js';

/** What changes a regression from its constant mean and its one noise variance. */
export interface Parts {
  /** Added to the constant mean. */
  readonly mean?: Mean;
  /** Multiplies the noise variance. */
  readonly noise?: Noise;
  readonly transform?: Transform;
}

/** @internal Each kind's class and constructors. The values of a part are named `kind.…`. */
export const PART_KINDS = {
  mean: { Class: Mean, constructors: means, example: 'means.linear()' },
  noise: { Class: Noise, constructors: noises, example: 'noises.varying()' },
  transform: { Class: Transform, constructors: transforms, example: 'transforms.log()' },
} as const;

type Kind = keyof Parts;

/** @internal */
export function checkPart<K extends Kind>(kind: K): check.Check<NonNullable<Parts[K]>> {
  const { Class, example } = PART_KINDS[kind];
  return check.expect(`a ${kind} such as ${example}`, (value) => value instanceof Class);
}

/** @internal */
export const checkParts: check.Check<Parts> = check.options({
  mean: checkPart('mean'),
  noise: checkPart('noise'),
  transform: checkPart('transform'),
});

/** @internal The inverse of the parts' `toJSON`. */
export const partsFrom: check.Check<Parts> = check.options(
  mapNamed(
    PART_KINDS,
    ({ constructors }) =>
      (saved: unknown, name: string) =>
        partFrom<Part>(constructors, saved, name),
  ),
) as check.Check<Parts>;

/** @internal */
export function hasParts(parts: Parts): boolean {
  return Object.keys(parts).length > 0;
}

/** @internal */
export function partsWithValues(parts: Parts, values: Values<Shaped>): Parts {
  return mapNamed(parts as Named<Part>, (part, kind) => part.withValues(values, `${kind}.`));
}

/** @internal Their own values, for d columns. */
export function valuesOfParts(parts: Parts, d: number): Values<Shaped> {
  return Object.assign({}, ...Object.entries(parts as Named<Part>).map(([kind, part]) => part.values(d, `${kind}.`)));
}

/** @internal */
export function traceParts({ mean, noise, transform }: Parts, values: Values<Tensor>) {
  return {
    mean: mean?.trace(values, 'mean.'),
    noise: noise?.trace(values, 'noise.'),
    warp: transform?.trace(values, 'transform.'),
  };
}
