import { generator } from '../test/support/random.js';
import { readTable } from './data.js';
import { readNpy } from './npy.js';

/** The first 64 training fields at 24 × 24, with noise of s.d. 0.05, and the clean test fields. */
export function noisyHeatFields(seed = 0) {
  const { normal } = generator(seed + 1);
  const clean = readNpy('heat-fields', 'train_fields_24.npy').data.subarray(0, 64 * 24 * 24);
  return {
    X: readTable('heat-fields', 'train_inputs.csv').slice(0, 64),
    Y: { data: Float64Array.from(clean, (value) => value + 0.05 * normal()), shape: [64, 24, 24] },
    points: readTable('heat-fields', 'test_inputs.csv'),
    truth: [...readNpy('heat-fields', 'test_fields_24.npy').data],
  };
}
