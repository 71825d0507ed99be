// Results on real data, from the folder in MATHERON_DATA. `npm run reproduce -- pol` runs only the
// studies named. Each has a process to itself, so that its peak memory is its own.
import { spawnSync } from 'node:child_process';
import { allStudies } from '../catalogue.js';

const { usual, slow } = await allStudies();
const studies = { ...usual, ...slow };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(usual);
const unknown = chosen.find((name) => !Object.hasOwn(studies, name));
if (unknown) throw new Error(`There is no study named ${unknown}. Choose from: ${Object.keys(studies).join(', ')}.`);

if (chosen.length === 1) await studies[chosen[0]]();
else {
  for (const name of chosen) {
    if (spawnSync(process.execPath, [process.argv[1], name], { stdio: 'inherit' }).status !== 0) process.exitCode = 1;
  }
}
