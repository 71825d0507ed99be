// A program over matheron/continual, typed as documented.
import { ContinualLearner, methods, metrics, streams } from 'matheron/continual';
import { mlp } from 'matheron/nn';

const learner = new ContinualLearner({ network: mlp([1, 8, 2]), method: methods.vrMcl({ buffer: 200 }), seed: 1 });
export const loss: number = (await learner.observe([[1]], [0], { task: 'first' })).loss;
export const labels: Int32Array | undefined = (await learner.predict([[1]])).labels;
export const accuracy: number = (await metrics.online(learner, streams.hiddenSwitches([{ X: [1], y: [0] }]))).accuracy;

// @ts-expect-error Meta-CL has no momentum.
methods.metaCl({ momentum: 0.5 });
