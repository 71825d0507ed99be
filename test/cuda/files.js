import { testFiles } from '../support/runner.js';

/** The files that test the CUDA back end, or else those that some filters name. The emulator's own need it. */
export function cudaTestFiles(emulated, filters = []) {
  return testFiles(filters.length > 0 ? filters : ['cuda/', 'suite/', 'native/decoder']).filter(
    (file) => emulated || !file.startsWith('cuda/emulat'),
  );
}
