import * as check from '../input/options.js';
import type { Weights } from '../nn/named.js';
import { Random } from '../nn/random.js';
import { type Compiled, compile } from '../tensor/compile.js';
import type { DeviceArray } from '../tensor/device-array.js';
import { map } from '../tensor/primitives/loops.js';
import { keyData, random } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import { Adaptation } from './engine.js';
import { drawBatch, type Episode, type Tasks, tracedBatch } from './episodes.js';
import { type Estimate, estimate } from './estimate.js';
import type { FewShot, StateLayout } from './few-shot.js';
import { checkSteps } from './learner.js';

export interface EvaluateOptions {
  /** Episodes; 600 by default. */
  count?: number;
  /** Episodes in one native call, which must have the same shape; 32 by default. */
  batch?: number;
  /** Inner steps, in place of the learner's `testSteps`. */
  steps?: number;
  /** Whether to give `byStep`. */
  byStep?: boolean;
  /** The same seed gives any model the same episodes, and none of meta-training's draws. */
  seed?: number;
  signal?: AbortSignal;
}

/** How well a model does on query rows, over episodes. */
export interface Scores {
  readonly loss: Estimate;
  /** For a cross-entropy. */
  readonly accuracy?: Estimate;
}

export interface Evaluation extends Scores {
  /** The scores after 0, 1, … inner steps. */
  readonly byStep?: readonly Scores[];
}

/** A model as programs see it. */
export interface Member {
  readonly fewShot: FewShot;
  readonly layout: StateLayout;
  readonly state: readonly DeviceArray[];
}

export const EVALUATE_CHECKS = {
  count: check.integer(1),
  batch: check.integer(1, 2 ** 16),
  steps: checkSteps,
  byStep: check.boolean,
  seed: check.seed,
  signal: check.signal,
};
const checkOptions = check.options(EVALUATE_CHECKS);

/** Keeps evaluation's draws apart from those of meta-training's steps. */
const STREAM = -1;

/** Scores a batch, [episodes, looks], by the mean of the members' outputs. */
function scorer(members: readonly Member[], steps: number, byStep: boolean): Compiled<ReturnType<FewShot['score']>> {
  return compile((seed, numbers, ...rest) => {
    const batch = tracedBatch(rest.splice(0, 4), members[0].fewShot.objective.precision);
    const known = members.map(({ layout, state }) => layout.unpack(rest.splice(0, state.length)));
    const outputsOn = ({ support, query }: Episode<Tensor>, key: Tensor): Tensor[] =>
      members.map(({ fewShot }, i) => {
        const parameters = fewShot.derive(known[i].parameters, random.fold(key, 0));
        const loop = fewShot.pose({ ...known[i], parameters }, support, random.fold(key, 1), steps);
        const adaptation = new Adaptation(loop, parameters);
        const outputs = (weights: Weights): Tensor => loop.outputs(weights, adaptation.context, query.X);
        return byStep ? adaptation.run(outputs).seen : outputs(adaptation.weightsAt(adaptation.run().state)).expand(0);
      });
    return map(
      ({ number, ...episode }) => {
        const total = outputsOn(episode, random.fold(seed, number)).reduce((sum, outputs) => sum.add(outputs));
        return map((outputs: Tensor) => members[0].fewShot.score(outputs, episode.query.y), total.div(members.length));
      },
      { ...batch, number: numbers },
    );
  });
}

/** Adapts to fresh episodes and scores them. It keeps no tape, and changes nothing. */
export async function evaluateOn(
  members: readonly Member[],
  tasks: Tasks,
  options?: EvaluateOptions,
): Promise<Evaluation> {
  const { fewShot } = members[0];
  const given = checkOptions(options, 'options');
  const { count = 600, batch = 32, steps = fewShot.testSteps, byStep = false, seed = 0, signal } = given;
  check.callback()(tasks, 'tasks');
  const score = scorer(members, steps, byStep);
  const state = members.flatMap((member) => member.state);
  const looks = Array.from({ length: byStep ? steps + 1 : 1 }, () => ({
    losses: [] as number[],
    hits: [] as number[],
  }));
  for (let done = 0; done < count; done += batch) {
    const numbers = Int32Array.from({ length: Math.min(batch, count - done) }, (_, i) => done + i);
    const randoms = Array.from(numbers, (number) => new Random(seed, STREAM, number));
    const arrays = await drawBatch(tasks, randoms, fewShot.objective);
    const { loss, accuracy } = await score.run([keyData(seed), numbers, ...arrays, ...state], { signal });
    for (const [i, value] of loss.data.entries()) {
      looks[i % looks.length].losses.push(value);
      if (accuracy) looks[i % looks.length].hits.push(accuracy.data[i]);
    }
  }
  const scores = looks.map(({ losses, hits }) => ({
    loss: estimate(losses),
    ...(hits.length > 0 && { accuracy: estimate(hits) }),
  }));
  return { ...scores[scores.length - 1], ...(byStep && { byStep: scores }) };
}
