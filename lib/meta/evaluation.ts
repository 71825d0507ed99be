import { mapNamed, type Named } from '../data/named.js';
import * as check from '../data/options.js';
import type { Weights } from '../nn/named.js';
import { type Compiled, compile } from '../tensor/compile.js';
import type { DeviceArray } from '../tensor/device-array.js';
import { where } from '../tensor/primitives/elementwise.js';
import { map } from '../tensor/primitives/loops.js';
import { keyData, random } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import { Adaptation } from './engine.js';
import { drawBatch, type Episode, evaluationBatches, type Tasks, tracedBatch } from './episodes.js';
import { type Estimate, estimate } from './estimate.js';
import type { FewShot, StateLayout } from './few-shot.js';
import { checkSteps, type Forecast } from './learner.js';

/** How a meta-learned model is evaluated. */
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
  /** For predictions with a variance: Pearson's r within an episode, and the share of targets in their 95% intervals. */
  readonly correlation?: Estimate;
  readonly coverage?: Estimate;
}

/** The scores of a meta-learned model over many tasks. */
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

/** The moments of an equal mixture. */
function mixed(forecasts: readonly Forecast[]): Forecast {
  const mean = (terms: Tensor[]): Tensor => terms.reduce((sum, term) => sum.add(term)).div(terms.length);
  const outputs = mean(forecasts.map((forecast) => forecast.outputs));
  const spreads = forecasts.flatMap((own) => own.variance?.add(own.outputs.sub(outputs).square()) ?? []);
  return { outputs, variance: spreads.length === forecasts.length ? mean(spreads) : undefined };
}

/** The scores of a prediction that has a variance. Constant values have no correlation. */
function calibration({ outputs, variance }: Forecast, y: Tensor) {
  if (!variance || y.size !== outputs.size) return {};
  const [a, b] = [outputs, y].map((values) => values.sub(values.mean(0)));
  const scale = a.square().sum().sqrt().mul(b.square().sum().sqrt());
  return {
    correlation: where(scale, a.mul(b).sum().div(scale), 0),
    coverage: outputs.sub(y).abs().lessEqual(variance.sqrt().mul(1.96)).mean(),
  };
}

/** Scores a batch, [episodes, looks], by the mean of the members' outputs. */
function scorer(members: readonly Member[], steps: number, byStep: boolean): Compiled<Named<Tensor | undefined>> {
  return compile((seed, numbers, ...rest) => {
    const batch = tracedBatch(rest.splice(0, 4), members[0].fewShot.objective.precision);
    const known = members.map(({ layout, state }) => layout.unpack(rest.splice(0, state.length)));
    const forecastsOn = ({ support, query }: Episode<Tensor>, key: Tensor): Forecast[] =>
      members.map(({ fewShot }, i) => {
        const parameters = fewShot.derive(known[i].parameters, random.fold(key, 0));
        const loop = fewShot.pose({ ...known[i], parameters }, support, random.fold(key, 1), steps);
        const adaptation = new Adaptation(loop, parameters);
        const forecast = (weights: Weights): Forecast => loop.forecast(weights, adaptation.context, query.X);
        if (byStep) return adaptation.run(forecast).seen;
        const { outputs, variance } = forecast(adaptation.weightsAt(adaptation.run().state));
        return { outputs: outputs.expand(0), variance: variance?.expand(0) };
      });
    return map(
      ({ number, ...episode }) => {
        const { y } = episode.query;
        const score = (look: Forecast) => ({ ...members[0].fewShot.score(look.outputs, y), ...calibration(look, y) });
        return map(score, mixed(forecastsOn(episode, random.fold(seed, number))));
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
  const { steps = fewShot.testSteps, byStep = false, seed = 0, signal } = given;
  check.callback()(tasks, 'tasks');
  const score = scorer(members, steps, byStep);
  const state = members.flatMap((member) => member.state);
  const looks = Array.from({ length: byStep ? steps + 1 : 1 }, (): Record<string, number[]> => ({}));
  for (const { numbers, randoms } of evaluationBatches(given)) {
    const arrays = await drawBatch(tasks, randoms, fewShot.objective);
    const found = await score.run([keyData(seed), numbers, ...arrays, ...state], { signal });
    for (const [name, array] of Object.entries(found)) {
      for (const [i, value] of array?.data.entries() ?? []) {
        const look = looks[i % looks.length];
        look[name] ??= [];
        look[name].push(value);
      }
    }
  }
  const scores = looks.map((look): Scores => ({ ...mapNamed(look, estimate), loss: estimate(look.loss) }));
  return { ...scores[scores.length - 1], ...(byStep && { byStep: scores }) };
}
