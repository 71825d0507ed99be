// A program over matheron/nn and matheron/meta, typed as documented.
import { episodes, learners, MetaModel, metaTrain, prototypes } from 'matheron/meta';
import { conv4, mlp, train } from 'matheron/nn';

const learner = learners.custom({
  rule: { initial: ({ start }) => start, readOut: (_, weights) => weights, step: (_, weights) => weights },
});
const model: MetaModel = await metaTrain({ network: mlp([1, 8, 1]), learner, tasks: episodes.sinusoids() });
export const shape: readonly number[] = (await (await model.adapt([1], [2])).predict([3])).shape;
export const interval: number = (await (await MetaModel.load('model')).evaluate(episodes.sinusoids())).loss.interval;
export const variance: number | undefined = (await (await model.adapt([1], [2])).predict([3])).variance?.[0];
export const labels: Int32Array = (await prototypes.cluster([1, 2, 3], 2, { lambda: [1, 2], labels: [0, null, 1] }))
  .labels;

// @ts-expect-error There is no such controller.
learners.emo({ host: 'arml', controller: 'random' });
// @ts-expect-error There is no such form.
learners.sparseMaml({ form: 'dense' });
// @ts-expect-error There is no such loss.
await train({ network: conv4({ image: [28, 28, 1] }), X: [], y: [], loss: 'hinge' });
