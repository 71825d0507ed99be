// What a seeded fit of each family predicts. A change that is meant to leave results alone must keep them.
//
//   node test/support/pins.js    records them again, after a change that is meant to move them
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { families } from './families.js';

const PINS = new URL('../fixtures/pins.json', import.meta.url);

export const readPins = () => JSON.parse(readFileSync(PINS, 'utf8'));

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const pins = {};
  for (const { name, fit, predict } of families) {
    pins[name] = (await predict(await fit())).map((value) => Number(value.toPrecision(10)));
  }
  writeFileSync(PINS, JSON.stringify(pins));
}
