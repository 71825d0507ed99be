// From deviation maps to abnormality: of each subject, and of each voxel.

import { type ArrayInput, readFinite, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { formatShape } from '../../../data/shape.js';
import { meanOf } from '../../../data/statistics.js';
import { invalidInput } from '../../../errors.js';
import { compile, type RunOptions } from '../../../tensor/compile.js';
import { type ExtremeValue, extremeValueCdf, fitExtremeValue } from './extreme-value.js';
import { tailProbabilities } from './spatial-mixture.js';

/** The options of `normative.scores`. */
export interface NormativeScoreOptions {
  /** The share of each map that counts as its extreme; 0.01 by default. */
  fraction?: number;
  /** The share of those values left out at each end; 0.05 by default. */
  trim?: number;
}

/** The options of `normative.voxelProbabilities`. */
export interface VoxelOptions extends RunOptions {
  /** The log-odds that each neighbour lends to its own label. By default each map's is learned; 0 ignores neighbours. */
  coupling?: number;
}

const within = (words: string, test: (value: number) => boolean) =>
  check.expect<number>(`a number ${words}`, (value) => typeof value === 'number' && test(value));
const checkScore = check.options({
  fraction: within('above 0 and at most 1', (value) => value > 0 && value <= 1),
  trim: within('of at least 0 and below 0.5', (value) => value >= 0 && value < 0.5),
});
const checkVoxel = check.options({ coupling: check.nonNegative, signal: check.signal });

function readMaps(input: unknown): { maps: Float64Array[]; shape: number[] } {
  const { data, shape } = readFinite(input, 'deviations');
  if (shape.length < 2 || data.length === 0) {
    throw invalidInput(`deviations has shape ${formatShape(shape)}. Pass one map for each subject, as [subjects, …].`);
  }
  const size = data.length / shape[0];
  return {
    maps: Array.from({ length: shape[0] }, (_, i) => data.subarray(i * size, (i + 1) * size)),
    shape: [...shape],
  };
}

function readScores(input: unknown, name: string): Float64Array {
  const { data, shape } = readFinite(input, name);
  if (shape.length === 1 && data.length > 0) return data;
  throw invalidInput(`${name} has shape ${formatShape(shape)}. Pass one score for each subject.`);
}

/** The k largest absolute values, rising. Candidates gather below the best so far, which a sort then renews. */
function largest(values: Float64Array, k: number): Float64Array {
  const pool = new Float64Array(2 * k);
  let count = 0;
  for (let i = 0; i < values.length; i++) {
    const size = Math.abs(values[i]);
    if (size <= pool[k]) continue;
    pool[count++] = size;
    if (count < k) continue;
    pool.sort();
    count = 0;
  }
  return pool.sort().subarray(k);
}

/** For each map [subjects, …], the trimmed mean of its largest absolute deviations. Voxels at exactly 0 are masked. */
function scores(deviations: ArrayInput, options?: NormativeScoreOptions): Float64Array {
  const { fraction = 0.01, trim = 0.05 } = checkScore(options, 'options');
  return Float64Array.from(readMaps(deviations).maps, (map) => {
    const voxels = map.reduce((count, value) => count + Number(value !== 0), 0);
    const k = Math.max(1, Math.round(fraction * voxels));
    const cut = Math.floor(trim * k);
    return meanOf(largest(map, k).subarray(cut, k - cut));
  });
}

/** Fits the distribution of the scores of healthy subjects, who should not be those that the model was fitted to. */
async function calibrate(healthy: ArrayInput, options?: RunOptions): Promise<ExtremeValue> {
  return fitExtremeValue(readScores(healthy, 'healthy'), check.runOptions(options, 'options').signal);
}

/** Each subject's probability of abnormality: the chance that a healthy subject scores lower. */
function probabilities(subjects: ArrayInput, calibration: ExtremeValue): Float64Array {
  const distribution = {
    location: check.finite(calibration?.location, 'calibration.location'),
    scale: check.positive(calibration.scale, 'calibration.scale'),
    shape: check.finite(calibration.shape, 'calibration.shape'),
  };
  return readScores(subjects, 'scores').map((score) => extremeValueCdf(distribution, score));
}

/** For each map [subjects, …], the probability that each voxel deviates, from a spatial mixture fitted to that map. */
async function voxelProbabilities(deviations: ArrayInput, options?: VoxelOptions): Promise<Shaped> {
  const { coupling, signal } = checkVoxel(options, 'options');
  const { maps, shape } = readMaps(deviations);
  const program = compile((z) => tailProbabilities(z.reshape(shape.slice(1)), coupling));
  const data = new Float64Array(maps.length * maps[0].length);
  for (const [i, map] of maps.entries()) data.set((await program.run([map], { signal })).data, i * map.length);
  return { data, shape };
}

/** The area under the ROC curve: the chance that a patient scores above a healthy subject, with ties as a half. */
function auc(healthy: ArrayInput, patients: ArrayInput): number {
  const [negatives, positives] = [readScores(healthy, 'healthy').sort(), readScores(patients, 'patients').sort()];
  let [below, notAbove, total] = [0, 0, 0];
  for (const score of positives) {
    while (negatives[below] < score) below++;
    while (negatives[notAbove] <= score) notAbove++;
    total += (below + notAbove) / 2;
  }
  return total / (negatives.length * positives.length);
}

/** Normative scoring of deviation maps, such as those of `TensorGP.deviations`. */
export const normative = Object.freeze({ scores, calibrate, probabilities, voxelProbabilities, auc });
