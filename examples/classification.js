// Tells penguins' species from their beaks. The measurements are Gorman, Williams and Fraser's, from
// the Palmer Station LTER, by way of vega-datasets.
//
//   node examples/classification.js
import { readFile } from 'node:fs/promises';
import { GPClassifier } from 'matheron';

const file = new URL('../data/penguins.json', import.meta.resolve('vega-datasets'));
const beakOf = (penguin) => [penguin['Beak Length (mm)'], penguin['Beak Depth (mm)']];
const penguins = JSON.parse(await readFile(file, 'utf8')).filter((penguin) => !beakOf(penguin).includes(null));
const seen = penguins.filter((_, i) => i % 3 === 0);
const heldOut = penguins.filter((_, i) => i % 3 !== 0);

const classifier = await GPClassifier.fit(
  seen.map(beakOf),
  seen.map((penguin) => penguin.Species),
);

const { labels } = await classifier.predict(heldOut.map(beakOf));
const right = labels.filter((label, i) => label === heldOut[i].Species).length;
console.log(`Accuracy on ${heldOut.length} other penguins: ${((100 * right) / heldOut.length).toFixed(1)}%`);

const { probabilities } = await classifier.predict([[44, 17]]);
console.log('A beak of 44 by 17 mm:');
for (const [k, species] of classifier.classes.entries()) console.log(`  ${species} ${probabilities[k].toFixed(2)}`);
