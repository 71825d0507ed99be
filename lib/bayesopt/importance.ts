// How much each parameter matters: its total Sobol index under the surrogate's mean, by the estimator of Jansen,
// "Analysis of variance designs for model output".

import { Stream } from '../data/stream.js';
import { invalidInput } from '../errors.js';
import { recipe, valuesOnly, withFunction } from '../optim/recipe.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Process } from './acquisitions/belief.js';
import { ABSENT } from './conditions.js';
import type { Request } from './propose.js';
import { Region } from './region.js';
import type { Point } from './space.js';
import { fitSurrogate } from './surrogates/surrogate.js';
import { Workshop } from './surrogates/workshop.js';
import { isMeasured } from './trials.js';

const SAMPLES = 512;

const meanOf =
  ({ process }: { process: Process }) =>
  (x: Tensor) =>
    process.f.mean(x);

/** Each parameter's share, for each objective. The shares sum to 1, or are all 0 if the values never vary. */
export async function importances({ configuration, history, signal }: Request): Promise<number[][]> {
  const { space, seed } = configuration;
  const entries = history.entries.filter(isMeasured);
  if (entries.length < 2) throw invalidInput('Importance needs at least two trials with values. Run more first.');
  const [region, stream] = [new Region(space), new Stream(seed)];
  const points = region.spread(SAMPLES, stream);
  const shuffled = () => points.map((point) => ({ point, order: stream.uniform() })).sort((a, b) => a.order - b.order);
  /** The points with one parameter drawn again. Whatever depends on it follows. */
  const redrawn = (j: number): Point[] => {
    const donors = shuffled().flatMap(({ point }) => (point[j] === ABSENT ? [] : [point]));
    return points.map((point, i) => {
      const donor = donors[i % donors.length];
      if (point[j] === ABSENT || !donor) return point;
      const box = { lower: region.lower.with(j, donor[j]), upper: region.upper.with(j, donor[j]) };
      return (
        region.admit(
          point.map((u, k) => (k === j || u === ABSENT ? donor[k] : u)),
          box,
        ) ?? point
      );
    });
  };

  const workshop = new Workshop(configuration, history.memory, signal);
  try {
    const { processes } = await fitSurrogate(workshop, entries);
    const shares = (processes?.objectives ?? []).map((process) => {
      const f = recipe(valuesOnly, { f: recipe(meanOf, { process }) });
      return withFunction(f, [SAMPLES, space.sources.length], signal, async (evaluate) => {
        const [base] = await evaluate(space.features(points).data);
        const effects: number[] = [];
        for (const j of space.names.keys()) {
          const [moved] = await evaluate(space.features(redrawn(j)).data);
          effects.push(moved.reduce((sum, value, i) => sum + (value - base[i]) ** 2, 0));
        }
        const total = effects.reduce((a, b) => a + b);
        return effects.map((effect) => (total > 1e-12 ? effect / total : 0));
      });
    });
    return await Promise.all(shares);
  } finally {
    workshop.dispose();
  }
}
