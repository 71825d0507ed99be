// Six classes arrive two at a time. A small buffer of old rows keeps the first from being forgotten.
//
//   node examples/continual-learning.js
import { ContinualLearner, methods } from 'matheron/continual';
import { mlp } from 'matheron/nn';

/** Rows of some classes, which lie around a circle. */
function rowsOf(classes, count) {
  const y = Array.from({ length: count }, (_, i) => classes[i % classes.length]);
  return { X: y.map((label, i) => [Math.cos(label) + Math.sin(i) / 10, Math.sin(label) + Math.cos(i) / 10]), y };
}

const tasks = [
  [0, 1],
  [2, 3],
  [4, 5],
];
const learner = new ContinualLearner({ network: mlp([2, 32, 6]), method: methods.vrMcl({ buffer: 100 }), seed: 1 });
const first = rowsOf(tasks[0], 100);

for (const [task, classes] of tasks.entries()) {
  const { X, y } = rowsOf(classes, 1000);
  await learner.observe(X, y, { task });
  const { labels } = await learner.predict(first.X);
  const right = first.y.filter((label, i) => label === labels[i]).length;
  console.log(`Accuracy on the first task after task ${task + 1}: ${right}%`);
}
