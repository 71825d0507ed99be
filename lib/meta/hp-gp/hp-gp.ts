// "Hierarchical Parametrization with Gaussian Process for Bayesian Meta-Learning". There is no inner
// loop: some layers draw their weights θ from GPs of the episode's inputs, and meta-training maximises
//
//   Σₜ E log p(Dₜ | θₜ) - Σ KL(q(u) ‖ p(u)).

import { requireMemory } from '../../data/memory.js';
import { filterNamed } from '../../data/named.js';
import { sizeOf } from '../../data/shape.js';
import { invalidOption } from '../../errors.js';
import type { Objective } from '../../nn/examples.js';
import { logSoftmax } from '../../nn/functional.js';
import { meanLoss } from '../../nn/losses.js';
import { tabulate, type Weights } from '../../nn/named.js';
import { declare, drawWeights } from '../../nn/network.js';
import type { Scope } from '../../nn/scope.js';
import { arange } from '../../tensor/primitives/elementwise.js';
import { concat } from '../../tensor/primitives/layout.js';
import { map } from '../../tensor/primitives/loops.js';
import { random } from '../../tensor/primitives/random.js';
import { LOG_2PI, logSumExp, softplus } from '../../tensor/special.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { MetaParameters } from '../engine.js';
import { Learner, type LearnerDefinition, type Task } from '../learner.js';
import { blankTask, using } from '../parts.js';
import { placeAmong } from './factor.js';
import { GeneratedScope, Generator } from './layers.js';
import { checkOptions, DEFAULTS, type HpGpOptions } from './options.js';

/** The variance of the observations at the start. */
const NOISE = 0.1;

/** The names of a network's linear and convolution layers. */
function layersOf({ network }: Objective): string[] {
  const matrices = filterNamed(
    network.definition.rules,
    (name, { shape }) => /(^|\.)weight$/.test(name) && shape.length > 1,
  );
  return Object.keys(matrices).map((name) => name.replace(/\.?weight$/, ''));
}

function define(options: HpGpOptions, objective: Objective): LearnerDefinition {
  const { network, loss } = objective;
  const { layers = layersOf(objective).slice(0, 1), ...settings } = { ...DEFAULTS, ...options };

  /** The network's outputs for an episode's rows, under one draw of the weights. */
  const passIn = (scope: Scope, weights: Weights, x: Tensor, key: Tensor) => {
    let draws = 0;
    const noise = (shape: readonly number[]): Tensor => random.normal(random.fold(key, draws++), shape).cast(x.dtype);
    const generator = new Generator(scope, layers, settings, noise);
    const { forward, input } = network.definition;
    return { generator, outputs: forward(GeneratedScope.of(weights, generator), x.reshape([-1, ...input])) };
  };
  const pass = (parameters: MetaParameters, x: Tensor, key: Tensor) =>
    using({ ...parameters.processes, ...parameters.flow }, (scope) => passIn(scope, parameters.weights, x, key));

  const blank = blankTask(objective);
  const { rules, result } = declare((scope) => passIn(scope, blank.parameters.weights, blank.support.X, random.key(0)));
  const order = [...result.generator.inputs.keys()];
  const stray = layers.find((name) => !order.includes(name));
  if (stray !== undefined || order.length === 0) {
    throw invalidOption(
      `hpGp.layers: the network has no layer '${stray}' to generate. It has: ${layersOf(objective).join(', ')}.`,
    );
  }

  /** The mean over rows of -log p(y | outputs). A squared error is a Gaussian, whose noise is learned. */
  const surprise = ({ likelihood }: MetaParameters, outputs: Tensor, y: Tensor): Tensor => {
    if (loss !== 'mse') return meanLoss(loss, outputs, y);
    const { logNoise } = likelihood;
    return outputs.sub(y).square().div(logNoise.exp()).add(logNoise).add(LOG_2PI).sum(1).mean().div(2);
  };

  /** Monte Carlo over the weights. Logits become those of the mean probabilities. */
  const forecast = ({ parameters, support, key }: Task, _: Weights, x: Tensor) => {
    const { samples } = settings;
    const rows = concat([support.X, x]);
    const drawn = (i: Tensor): Tensor => pass(parameters, rows, random.fold(key, i)).outputs.slice(support.X.shape[0]);
    const draws = map(drawn, arange(samples));
    const logMean = (logs: Tensor): Tensor => logSumExp(logs, 0).sub(Math.log(samples));
    if (loss === 'crossEntropy') return { outputs: logMean(logSoftmax(draws)) };
    if (loss === 'binaryCrossEntropy') {
      return { outputs: logMean(softplus(draws.neg()).neg()).sub(logMean(softplus(draws).neg())) };
    }
    const outputs = draws.mean(0);
    const spread = draws
      .sub(outputs)
      .square()
      .sum(0)
      .div(samples - 1);
    return { outputs, variance: loss === 'mse' ? spread.add(parameters.likelihood.logNoise.exp()) : spread };
  };

  return {
    steps: 0,
    rule: { initial: ({ start }) => start, readOut: (_, weights) => weights, step: (_, weights) => weights },
    // The processes and the noise are of order 1, where a network's weights are a tenth of that.
    rateScales: { processes: 10, likelihood: 10 },
    parameters(_, source) {
      const count = Object.values(rules).reduce((sum, { shape }) => sum + sizeOf(shape), 0);
      requireMemory(64 * count, 'The generator of weights', 'Generate smaller layers, or do not flatten the flow.');
      const logNoise = tabulate([network.outputs], () => Math.log(NOISE));
      const drawn = drawWeights(rules, source);
      const [processes, flow] = [false, true].map((wanted) =>
        filterNamed(drawn, (name) => name.includes('.flow.') === wanted),
      );
      return { processes, flow, ...(loss === 'mse' && { likelihood: { logNoise } }) };
    },
    // A layer's inputs depend on the layers before it, so those are placed first.
    calibrate(start, episodes, key) {
      const processes = { ...start.processes };
      const parameters = { ...start, processes };
      let draws = 0;
      for (const layer of order) {
        const inputs = map((x: Tensor) => pass(parameters, x, key).generator.inputs.get(layer) as Tensor, episodes);
        for (const part of ['input', 'output', 'bias']) {
          const found = placeAmong(inputs.reshape([-1, inputs.shape[2]]), settings.inducing, random.fold(key, --draws));
          for (const [name, value] of Object.entries(found)) processes[`${layer}.${part}.${name}`] = value;
        }
      }
      return parameters;
    },
    outerLoss({ parameters, support, key }, _, query) {
      const [x, y] = [concat([support.X, query.X]), concat([support.y, query.y])];
      const { outputs, generator } = pass(parameters, x, key);
      const divergence = generator.divergences.reduce((sum, term) => sum.add(term));
      return surprise(parameters, outputs, y).add(divergence.div(settings.episodes * x.shape[0]));
    },
    // Meta-training only reports on its predictions, so one draw will do.
    predict: (task, weights, x) =>
      task.training
        ? pass(task.parameters, concat([task.support.X, x]), task.key).outputs.slice(task.support.X.shape[0])
        : forecast(task, weights, x).outputs,
    forecast,
  };
}

/** Generates layers' weights from an episode's inputs, and predicts with a variance. Its groups are `processes`, `flow` and `likelihood`. */
export function hpGp(options?: HpGpOptions): Learner {
  const given = structuredClone(checkOptions(options, 'hpGp'));
  return new Learner({ type: 'hpGp', inducing: DEFAULTS.inducing, ...given }, (objective) => define(given, objective));
}
