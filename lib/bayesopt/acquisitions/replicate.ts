// What it is worth to run a noisy trial again. It cannot improve on itself, but it may change which trial is believed
// best: Frazier, Powell and Dayanik, "A Knowledge-Gradient Policy for Sequential Information Collection".

import { compute, recipe } from '../../optim/recipe.js';
import { where } from '../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../tensor/tensor.js';
import { ranked, type Scored } from '../maximise.js';
import { expecting, momentsAt, type Process } from './belief.js';
import { logExcess } from './improvement.js';
import { featuresOf, filledUp, type Situation } from './situation.js';

const CONTENDERS = 16;

/** For points [m, d], of which the first has the best mean and the second the next. One more trial moves a mean by s. */
function logKnowledge({ process, x, pending }: { process: Process; x: Tensor; pending?: Tensor }): Tensor {
  const { mean, variance } = momentsAt(expecting(process, pending), x);
  const [first, second] = [mean.slice(0, 1), mean.slice(1, 2)];
  const gap = where(mean.less(first), first.sub(mean), first.sub(second).abs());
  return logExcess({ mean: gap.neg(), variance: variance.square().div(variance.add(process.noise(x))) }, gap.mul(0));
}

/** The best trial to repeat, with its log value on the scale of an expected improvement, if repeats are allowed. */
export async function bestReplicate(situation: Situation): Promise<Scored | undefined> {
  const { region, rated, surrogate, effort } = situation;
  if (!region.repeats || !surrogate.processes) return undefined;
  const { space } = region;
  const allowed = rated.filter(({ point, violation }) => violation === 0 && region.includes(point));
  const points = [...new Map(allowed.map(({ point }) => [space.key(point), point])).values()].slice(0, CONTENDERS);
  if (points.length < 2) return undefined;
  const [process] = surrogate.processes.objectives;
  const inputs = {
    process,
    x: space.features(filledUp(points, CONTENDERS)),
    pending: featuresOf(situation, region.pending),
  };
  const { data } = await compute(recipe(logKnowledge, inputs), effort.signal);
  return ranked(points.map((point, i) => ({ point, value: data[i] })))[0];
}
