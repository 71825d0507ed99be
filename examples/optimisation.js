// Tunes a learning rate, a depth and an activation in 20 trials.
//
//   node examples/optimisation.js
import { minimize } from 'matheron';

const space = {
  rate: { min: 1e-5, max: 1, log: true },
  depth: { min: 1, max: 8, integer: true },
  activation: { choices: ['relu', 'tanh'] },
};

/** In place of a training run. Its least loss is 0, at a rate of 0.01 and five layers of relu. */
async function train({ rate, depth, activation }) {
  return (Math.log10(rate) + 2) ** 2 + (depth - 5) ** 2 / 8 + (activation === 'tanh' ? 1 : 0);
}

const { params, value } = await minimize(train, { space, budget: 20 });
console.log(params);
console.log(`Best loss: ${value.toFixed(4)}`);
