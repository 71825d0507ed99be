// Learns a starting point from which a few gradient steps fit a new sine wave, after Finn, Abbeel and
// Levine, "Model-Agnostic Meta-Learning for Fast Adaptation of Deep Networks". They train far longer.
//
//   node examples/meta-learning.js
import { episodes, learners, metaTrain } from 'matheron/meta';
import { mlp } from 'matheron/nn';

const tasks = episodes.sinusoids();
const model = await metaTrain({
  network: mlp([1, 40, 40, 1]),
  loss: 'mse',
  learner: learners.maml({ steps: 3, rate: 0.01 }),
  tasks,
  steps: 600,
  batch: 8,
  rate: 0.005,
});

for (const steps of [0, 3]) {
  const { loss } = await model.evaluate(tasks, { count: 200, steps });
  console.log(`Error on new waves after ${steps} steps: ${loss.mean.toFixed(2)} ± ${loss.interval.toFixed(2)}`);
}

const X = [-4, -2, 0, 1, 3];
const adapted = await model.adapt(
  X,
  X.map((x) => 3 * Math.sin(x)),
);
console.log(`3 sin(1.5), from five points: ${(await adapted.predict([1.5])).data[0].toFixed(2)}`);
