// One outer step as one program: every task's inner loop, spread over threads, then the update.

import { joinGroups, mapNamed } from '../data/named.js';
import { meanLoss } from '../nn/losses.js';
import type { Weights } from '../nn/named.js';
import { clipped, propose } from '../nn/optimizers.js';
import { vjp } from '../tensor/autodiff.js';
import { compile, keep } from '../tensor/compile.js';
import { arange, full, where } from '../tensor/primitives/elementwise.js';
import { concat } from '../tensor/primitives/layout.js';
import { checkTypes, map } from '../tensor/primitives/loops.js';
import { random } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import { type MetaParameters, metaGradient } from './engine.js';
import { type Episode, tracedBatch } from './episodes.js';
import type { FewShot, Knowledge, StateLayout } from './few-shot.js';
import { type OuterSettings, ratesOf } from './settings.js';

/** The share of each batch in the running moments of batch normalisation. */
const RUNNING_SHARE = 0.1;

/** Each task's gradient, scores and emissions, stacked. */
function overTasks(fewShot: FewShot, known: Knowledge, batch: Episode<Tensor>, key: Tensor, order?: 'first') {
  const { network, loss } = fewShot.objective;
  return map(
    ({ support, query, number }) => {
      const posed = fewShot.pose(known, support, random.fold(key, number));
      const loop = order ? { ...posed, order } : posed;
      const outerLoss = (weights: Weights, context: unknown): Tensor =>
        fewShot.definition.outerLoss?.(context, weights, query) ??
        meanLoss(loss, loop.outputs(weights, context, query.X), query.y);
      const { weights, context, ...found } = metaGradient(loop, known.parameters, outerLoss);
      const { accuracy } = fewShot.score(loop.outputs(weights, context, query.X), query.y);
      const statistics = fewShot.normalization === 'running' ? network.pass(weights, query.X).statistics : {};
      return { ...found, accuracy, statistics };
    },
    { support: { ...batch.support }, query: { ...batch.query }, number: arange(batch.query.X.shape[0]) },
  );
}

/** The norm of each task's share of some stacks. */
function normsOf(stacks: Weights): Tensor {
  const squares = Object.values(stacks).map((stack) => stack.reshape([stack.shape[0], -1]).square().sum(1));
  return squares.reduce((sum, term) => sum.add(term)).sqrt();
}

/** A task's gradient may be this many times longer than is typical of its batch. */
const OUTLIER = 100;

/**
 * Means over tasks, which withstand the odd inner loop that blows up, as learned rates make some do.
 * Tasks that overflow are left out, and an outlying gradient is shortened, or it would stall Adam for
 * thousands of steps. If most tasks overflow, the loss is NaN.
 */
function averaged(gradients: MetaParameters, losses: Tensor) {
  const norms = normsOf(joinGroups(gradients));
  const finite = norms.add(losses.abs()).less(Infinity);
  const kept = finite.sum();
  const mean = (values: Tensor): Tensor => where(finite, values, 0).sum().div(kept);
  const limit = mean(norms.maximum(1).log()).exp().mul(OUTLIER);
  const shares = where(finite, limit.div(norms).minimum(1), 0).div(kept).expand(1);
  const combined = (stack: Tensor): Tensor =>
    where(shares, stack.reshape([losses.size, -1]).mul(shares), 0)
      .sum(0)
      .reshape(stack.shape.slice(1));
  return {
    gradient: mapNamed(gradients, (group) => mapNamed(group, combined)),
    loss: where(kept.greater(losses.size / 2), mean(losses), Number.NaN),
    dropped: kept.neg().add(losses.size),
  };
}

/**
 * Takes the step's number and share of the rate, a batch, another if the rates are adaptive, the
 * model's arrays and the optimiser's moments. `fault` is zero unless something is not finite.
 */
export function compileStep(fewShot: FewShot, layout: StateLayout, settings: OuterSettings) {
  const { precision } = fewShot.objective;
  const { memory, rateScales, adaptiveRates } = fewShot.definition;
  const { packing, groupSizes } = layout;
  const fixedRates = ratesOf(settings.rate, groupSizes, rateScales);

  return compile((steps, share, ...rest) => {
    const step = steps.reshape([]);
    const keyFor = (use: number): Tensor => random.fold(random.fold(random.key(settings.seed), step), use);
    const batch = tracedBatch(rest.splice(0, 4), precision);
    const other = adaptiveRates && tracedBatch(rest.splice(0, 4), precision);
    const state = rest.splice(0, 1 + layout.others.length);
    const before = layout.unpack(state);

    const { value: parameters, pullback } = vjp((raw) => fewShot.derive(raw, keyFor(0)), before.parameters);
    const known = { ...before, parameters };
    const tasks = overTasks(fewShot, known, batch, keyFor(1));
    const { gradient, loss, dropped } = averaged(tasks.gradient, tasks.loss);
    const direction = clipped(packing.pack(joinGroups(pullback(gradient))), settings.clip);
    const { move, moments } = propose(settings.optimizer, direction, rest, step);

    const rates = other
      ? adaptiveRates(normsOf(overTasks(fewShot, known, other, keyFor(2), 'first').gradient.weights).mean())
      : mapNamed(fixedRates, (rate) => full([], rate, precision));
    const rate = concat(Object.entries(groupSizes).map(([group, size]) => rates[group].broadcastTo([size])));
    const vector = state[0].add(move.mul(rate).mul(share.cast(precision)));
    const others = joinGroups({
      memory: memory?.write(before.memory, tasks.emitted) ?? {},
      statistics: mapNamed(before.statistics, (old, name) =>
        old.add(tasks.statistics[name].mean(0).sub(old).mul(RUNNING_SHARE)),
      ),
    });
    const written = checkTypes(
      layout.others.map((name) => others[name]),
      state.slice(1),
      "The learner's memory",
    );

    const after = [vector, ...written, ...moments];
    const fault = after.reduce((sum, array) => sum.add(array.cast(precision).mul(0).sum()), loss.mul(0));
    return { after: after.map(keep), loss, dropped, accuracy: tasks.accuracy?.mean(), fault };
  });
}
