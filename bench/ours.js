// Runs our side of one benchmark: `ours.js NAME PROBLEM.json` prints one line of JSON.
import { readFileSync } from 'node:fs';
import { allCases } from './catalogue.js';

const [name, path] = process.argv.slice(2);
const cases = await allCases();
console.log(JSON.stringify(await cases.find((entry) => entry.name === name).ours(JSON.parse(readFileSync(path)))));
