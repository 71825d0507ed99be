// Starting values that depend on the data.

import { joinGroups } from '../data/named.js';
import { Random } from '../data/random.js';
import { compile, keep } from '../tensor/compile.js';
import { concat } from '../tensor/primitives/layout.js';
import { random } from '../tensor/primitives/random.js';
import { drawBatch, type Tasks, tracedBatch } from './episodes.js';
import { type Checkpoint, memberOf } from './model.js';

/** The episodes that are looked at, and their stream of random numbers. */
const [EPISODES, STREAM] = [32, 3];

/** Lets a learner fit its starting parameters to the inputs of some episodes. */
export async function calibrated(origin: Checkpoint, tasks: Tasks, signal?: AbortSignal): Promise<Checkpoint> {
  const { fewShot, settings } = origin;
  const { calibrate } = fewShot.definition;
  if (!calibrate) return origin;
  const { layout, state } = memberOf(origin);
  // With a batch of 1, episodes may differ in shape, so each is drawn on its own.
  const drawn = [];
  for (let i = 0; i < EPISODES; i++) {
    drawn.push(...(await drawBatch(tasks, [new Random(settings.seed, STREAM, i)], fewShot.objective)));
  }
  const vector = await compile((...arrays) => {
    const { parameters } = layout.unpack(arrays.splice(0, state.length));
    const inputs = Array.from({ length: EPISODES }, () => {
      const { support, query } = tracedBatch(arrays.splice(0, 4), fewShot.objective.precision);
      return concat([support.X, query.X], 1);
    });
    const rows = Math.min(...inputs.map(({ shape }) => shape[1]));
    const episodes = concat(inputs.map((x) => x.slice(0, rows, 1)));
    return keep(layout.packing.pack(joinGroups(calibrate(parameters, episodes, random.key(settings.seed)))));
  }).run([...state, ...drawn], { signal });
  const parameters = await layout.packing.download(vector);
  for (const array of [vector, ...state]) array.dispose();
  return { ...origin, arrays: { ...origin.arrays, ...joinGroups({ parameters }) } };
}
