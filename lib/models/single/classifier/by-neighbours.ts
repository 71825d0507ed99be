// A classifier in linear time: expectation propagation over Vecchia's approximation.

import { columnOf } from '../../../data/arrays.js';
import { positiveClasses } from '../../../data/labels.js';
import type { FitContext } from '../../../gp/context.js';
import type { Contents } from '../../../gp/family.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { encodePropagated, type Propagated, propagate } from '../latent/propagation.js';
import { predictiveOf } from './blocks.js';
import type { Classification } from './classification.js';
import { type Request, spaceOf } from './learning.js';

export interface LocalState extends Propagated {
  readonly data: Classification;
  readonly kernel: Kernel;
  readonly mean: number;
  readonly approximation: 'ep';
}

export function localState(data: Classification, found: Propagated): LocalState {
  const [{ kernel, regression }] = found.regressions;
  return { ...found, data, kernel, mean: regression.mean, approximation: 'ep' };
}

export async function classifyLocally(
  data: Classification,
  request: Request,
  context: FitContext,
): Promise<LocalState> {
  const { points: x, labels, link } = data;
  const { values: _, ...found } = await propagate(
    {
      ...request,
      x,
      space: spaceOf(data, request),
      observed: positiveClasses(labels).map((own) => [labels.codes.map((code) => (code === own ? 1 : -1))]),
      logPredictive: ([signs], f) => predictiveOf(link, signs)(f),
    },
    context,
  );
  return localState(data, found);
}

export function encodeLocal(state: LocalState): Promise<Contents> {
  const { points, labels, link } = state.data;
  return encodePropagated(state, {
    description: { classes: labels.classes, link },
    arrays: { X: points, y: columnOf(labels.codes) },
  });
}
