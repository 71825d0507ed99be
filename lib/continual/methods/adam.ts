// Adam on one group of a learner's state. Its moments are the groups `NAME.first` and `NAME.second`.

import type { Shaped } from '../../data/arrays.js';
import { mapNamed, type Named } from '../../data/named.js';
import type { Weights } from '../../nn/named.js';
import { type AdamState, adamUpdate } from '../../optim/adam.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Groups } from '../state.js';
import { filled } from '../vectors.js';

export function adamMoments(group: string, like: Named<Shaped>): Groups<Shaped> {
  return { [`${group}.first`]: filled(like, 0), [`${group}.second`]: filled(like, 0) };
}

/** The group and its moments after a step, which counts from 0. */
export function adamStep(groups: Groups, group: string, gradient: Weights, step: Tensor, rate: number): Groups {
  const [first, second] = [`${group}.first`, `${group}.second`];
  const after = mapNamed(groups[group], (x, name) =>
    adamUpdate({ x, first: groups[first][name], second: groups[second][name] }, gradient[name], step, rate),
  );
  const part = (key: keyof AdamState): Weights => mapNamed(after, (state) => state[key]);
  return { [group]: part('x'), [first]: part('first'), [second]: part('second') };
}
