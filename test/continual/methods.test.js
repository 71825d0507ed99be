// Each method's update against a dense calculation. Replay is at least as large as the buffer, so it draws every row.
import { ContinualLearner, methods } from 'matheron/continual';
import { defineNetwork } from 'matheron/nn';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, flat } from '../support/assert.js';
import {
  average,
  axpy,
  clip,
  gradientAt,
  groupOf,
  learnerOf,
  logitsAt,
  lossAt,
  nearestOver,
  rowsFor,
  savedArrays,
  slopes,
  teach,
  theta0,
  weightsOf,
} from '../support/continual.js';
import { dot, range, sum, times } from '../support/dense.js';

const [A, B, C] = [rowsFor([0, 1, 0], 1), rowsFor([2, 0, 1], 2), rowsFor([2, 3, 3], 3)];
/** One step for each batch, on the rows as they are. */
const ONCE = { glances: 1 };
const filled = (value) => theta0.map(() => value);
const withClasses = (rows, classes, weight) => rows.map((row) => ({ ...row, classes, weight }));

/** One glance of La-MAML, by the closed form of its first-order gradients. */
function laMamlStep({ weights, mask }, order, replayed, { gate, slope, maskRate, outer = 'mean', limit = 2 }) {
  let sums = filled(0);
  const iterates = order.map((row) => {
    const at = () => axpy(times(mask.map(gate), -1), sums, weights);
    sums = axpy(1, gradientAt(at(), [row]), sums);
    const out = gradientAt(at(), [...order, ...replayed]);
    return [out, out.map((g, i) => -slope(mask[i]) * g * sums[i])];
  });
  const [byWeights, byMask] = [0, 1].map((i) => average(iterates.slice(outer === 'mean' ? 0 : -1).map((g) => g[i])));
  const learned = axpy(-maskRate, clip(byMask, limit), mask);
  return { mask: learned, weights: axpy(times(learned.map(gate), -1), clip(byWeights, limit), weights) };
}

const RECTIFIED = { gate: (m) => Math.max(m, 0), slope: (m) => Number(m > 0) };
const BINARY = { gate: (m) => (m >= 0 ? 0.15 : 0), slope: () => 0.15 };

for (const [name, options, reference] of [
  ['laMaml', { maskRate: 8 }, RECTIFIED],
  ['laMaml', { maskRate: 8, outer: 'last', clip: 0.1 }, { ...RECTIFIED, limit: 0.1 }],
  ['laMaml', { maskRate: 8, replayFrom: 'now' }, RECTIFIED],
  ['sparseLaMaml', { maskRate: 8, mask: 0.002 }, BINARY],
]) {
  test(`${name} ${JSON.stringify(options)} follows the closed form, and frozen weights keep their bits`, async () => {
    const learner = learnerOf(methods[name]({ ...options, glances: 1 }));
    let state = { weights: theta0, mask: filled(options.mask ?? 0.15) };
    let froze = false;
    const live = options.replayFrom === 'now';
    for (const [rows, task, replayed] of [
      [A, 0, []],
      [B, 0, live ? A : []],
      [C, 1, [...A, ...B]],
      [A, 1, [...A, ...B, ...(live ? C : [])]],
    ]) {
      const before = await weightsOf(learner);
      await teach(learner, rows, { task });
      const [weights, mask] = [await weightsOf(learner), await groupOf(learner, 'mask')];
      state = nearestOver(rows, weights, (order) => laMamlStep(state, order, replayed, { ...options, ...reference }));
      close([weights, mask], [state.weights, state.mask], 1e-12);
      assert.ok(mask.every((m, i) => m >= 0 || weights[i] === before[i]));
      froze ||= mask.some((m) => m < 0);
    }
    const frozen = state.mask.filter((m) => m < 0).length;
    assert.ok(froze || options.clip, 'no weight froze');
    close((await learner.sparsity()).total, frozen / theta0.length, 1e-12);
  });
}

test("with aligned gradients a negative mask rises, while La-MAML's dead rates stay", async () => {
  const [row] = A;
  const sparse = learnerOf(methods.sparseLaMaml({ mask: -1, glances: 1 }));
  await teach(sparse, [row, row]);
  assert.equal(await weightsOf(sparse), theta0);
  const rise = gradientAt(theta0, [row]).map((g) => 1.7 * 0.15 * 1.5 * g * g);
  close(await groupOf(sparse, 'mask'), axpy(1, rise, filled(-1)), 1e-12);

  const learner = learnerOf(methods.laMaml({ maskRate: 30, glances: 1 }));
  await teach(learner, A);
  await teach(learner, C);
  const before = await groupOf(learner, 'mask');
  await teach(learner, [row, row]);
  const dead = (mask) => mask.filter((_, i) => before[i] < 0);
  assert.ok(dead(before).length > 0);
  assert.equal(dead(await groupOf(learner, 'mask')), dead(before));
});

test('second-order La-MAML matches finite differences, and glances repeat the update', async () => {
  const rows = [A[0], A[0]];
  const learner = learnerOf(methods.laMaml({ order: 'second', outer: 'last', clip: false, glances: 2 }));
  await teach(learner, rows);
  const objective = (w, s) =>
    lossAt(
      rows.reduce((phi, row) => axpy(times(s, -1), gradientAt(phi, [row]), phi), w),
      rows,
    );
  let [w, s] = [theta0, filled(0.15)];
  for (let glance = 0; glance < 2; glance++) {
    const [byWeights, byRates] = [slopes((at) => objective(at, s), w), slopes((at) => objective(w, at), s)];
    s = axpy(-0.3, byRates, s);
    w = axpy(times(s, -1), byWeights, w);
  }
  close(await weightsOf(learner), w, 1e-9);
});

/** The outer loss after inner steps on chunks of two rows. */
function lookAhead(weights, rates, inner, outer, { clamp = Infinity, mean = false } = {}) {
  let phi = weights;
  const losses = range(Math.ceil(inner.length / 2)).map((k) => {
    const g = gradientAt(phi, inner.slice(2 * k, 2 * k + 2)).map((x) => Math.max(-clamp, Math.min(clamp, x)));
    phi = axpy(times(rates, -1), g, phi);
    return lossAt(phi, outer);
  });
  return mean ? sum(losses) / losses.length : losses.at(-1);
}

// Three tasks' worth of masks: classes 0 and 1, then 1 and 2; class 3 is still to come.
const [FIRST, SECOND] = [rowsFor([0, 1, 0], 4), rowsFor([2, 1, 2], 5)];
const ALL = [0, 1, 2, 3];
const SCRIPT = [
  { rows: FIRST, task: 0, own: [0, 1], future: ALL, kept: () => [] },
  { rows: SECOND, task: 1, own: [1, 2], future: [1, 2, 3], kept: (mask) => withClasses(FIRST, mask([0, 1])) },
  {
    rows: SECOND.slice(1),
    task: 1,
    own: [1, 2],
    future: [1, 2, 3],
    kept: (mask) => [...withClasses(FIRST, mask([0, 1])), ...withClasses(SECOND, mask([1, 2]))],
  },
];
const REPLAY_MASKS = { vr: () => [0, 1, 2], lm: (own) => own, none: () => ALL };

for (const options of [
  {},
  { mask: 'lm' },
  { mask: 'none' },
  { momentum: 0 },
  { correction: false },
  { preset: 'code', clamp: 0.2, clip: 0.3 },
]) {
  test(`VR-MCL ${JSON.stringify(options)} matches finite differences at both points`, async () => {
    const method = methods.vrMcl({ ...ONCE, clip: false, ...options });
    const { mask, momentum, correction, rate, preset, clamp } = method.toJSON();
    const [learner, code] = [learnerOf(method), preset === 'code'];
    const limit = options.clip ?? Infinity;
    let state = { weights: theta0, rates: filled(0.1) };
    for (const { rows, task, own, future, kept } of SCRIPT) {
      await teach(learner, rows, { task });
      const found = await weightsOf(learner);
      const { weights, rates, previous, u } = state;
      state = nearestOver(rows, found, (order) => {
        const inner = withClasses(order, mask === 'none' ? ALL : own);
        const replayed = kept(REPLAY_MASKS[mask]).map((row) => ({ ...row, weight: code ? 0.5 : 1 }));
        const outer = [...(code ? withClasses(order, future) : inner), ...replayed];
        const objective = (w, s) => lookAhead(w, s, inner, outer, code ? { clamp, mean: true } : {});
        const G = (at) =>
          clip(
            slopes((w) => objective(w, rates), at, 1e-5),
            limit,
          );
        const g = G(weights);
        const next = u ? axpy(momentum, axpy(-1, correction ? G(previous) : g, u), g) : g;
        const byRates = code
          ? clip(
              slopes((s) => objective(weights, s), rates, 1e-5),
              limit,
            )
          : filled(0);
        return { weights: axpy(-rate, next, weights), rates: axpy(-0.25, byRates, rates), previous: weights, u: next };
      });
      close(found, state.weights, 1e-8);
    }
    if (code) close(await groupOf(learner, 'rates'), state.rates, 1e-8);
  });
}

async function after(method, script = SCRIPT) {
  const learner = learnerOf(method);
  for (const { rows, task } of script) await teach(learner, rows, { task });
  return weightsOf(learner);
}

test('Meta-CL is VR-MCL at r = 0, and at β = 0 is replay', async () => {
  assert.equal(await after(methods.metaCl(ONCE)), await after(methods.vrMcl({ ...ONCE, momentum: 0 })));
  const flattened = methods.metaCl({ ...ONCE, innerRate: 0, mask: 'none', clip: false });
  close(await after(flattened), await after(methods.replay({ rate: 0.25 })), 1e-12);
});

test('on one fixed batch the correction vanishes, and ordinary momentum does not', async () => {
  const fixed = range(4).map(() => ({ rows: FIRST.slice(0, 2), task: 0 }));
  const plain = await after(methods.metaCl({ ...ONCE, buffer: 0 }), fixed);
  close(await after(methods.vrMcl({ ...ONCE, buffer: 0, momentum: 0.8 }), fixed), plain, 1e-12);
  const lagging = await after(methods.vrMcl({ ...ONCE, buffer: 0, momentum: 0.8, correction: false }), fixed);
  assert.ok(Math.hypot(...axpy(-1, lagging, plain)) > 1e-3);
});

test('excluded logits get no gradient, and on the first task the masks agree', async () => {
  const script = [SCRIPT[0], SCRIPT[0]];
  const weights = await after(methods.vrMcl(ONCE), script);
  assert.equal(await after(methods.vrMcl({ ...ONCE, mask: 'lm' }), script), weights);
  const ofLaterClasses = (w) => w.filter((_, i) => i >= 9 && (i - 9) % 4 >= 2);
  assert.equal(ofLaterClasses(weights), ofLaterClasses(theta0));
});

/** Its one weight is its output, so with squared error G = 2(1 - 2β)²(θ - y) for one row. */
const constant = defineNetwork([1], (scope, x) => x.mul(0).add(scope.weight('value', [1], { constant: 0 })));

test("on a noisy quadratic the estimate's error obeys D ← rD + (1 - r)·noise", async () => {
  const method = methods.vrMcl({ ...ONCE, buffer: 0, clip: false });
  const learner = new ContinualLearner({ network: constant, method, loss: 'mse', precision: 'float64' });
  const curvature = 2 * (1 - 2 * 0.1) ** 2;
  let [theta, error] = [0, undefined];
  for (const { x } of rowsFor(range(30), 6)) {
    await learner.observe([0], [x[0]]);
    const noise = -curvature * x[0];
    error = error === undefined ? noise : 0.25 * error + 0.75 * noise;
    const [next] = flat((await learner.weights()).value);
    close((theta - next) / 0.25 - curvature * theta, error, 1e-12, { scale: 1 });
    theta = next;
  }
});

test('gradientVariance finds the relative variance of a known update, and changes nothing', async () => {
  const method = methods.sgd({ ...ONCE, batch: 1 });
  const learner = new ContinualLearner({ network: constant, method, loss: 'mse' });
  const before = await learner.toBytes();
  // The update is proportional to y, whose mean is 2 and variance 1. The estimate's standard error is 0.0125.
  close(await learner.gradientVariance([0, 0], [1, 3], { samples: 400 }), 0.25, 0.05, { scale: 1 });
  assert.is(await learner.gradientVariance([0], [1], { samples: 2 }), 0);
  assert.ok(Buffer.from(before).equals(await learner.toBytes()));
});

const inTurn = (method, ...batches) =>
  after(
    method,
    batches.map((rows, task) => ({ rows, task })),
  );
const stepped = (w, rows) => axpy(-0.1, gradientAt(w, rows), w);
const theta1 = stepped(theta0, A);

test('SGD, Adam and replay', async () => {
  close(await inTurn(methods.sgd(ONCE), A, B), stepped(theta1, B), 1e-12);
  close(await inTurn(methods.replay(ONCE), A, B), stepped(theta1, [...A, ...B]), 1e-12);
  let [w, first, second] = [theta0, filled(0), filled(0)];
  for (const [t, rows] of [A, B].entries()) {
    const g = gradientAt(w, rows);
    first = first.map((m, i) => 0.9 * m + 0.1 * g[i]);
    second = second.map((v, i) => 0.999 * v + 0.001 * g[i] ** 2);
    const scales = second.map((v) => -0.001 / (1 - 0.9 ** (t + 1)) / (Math.sqrt(v / (1 - 0.999 ** (t + 1))) + 1e-8));
    w = axpy(scales, first, w);
  }
  close(await inTurn(methods.adam(ONCE), A, B), w, 1e-12);
});

test('A-GEM projects only a gradient that conflicts', async () => {
  const [g, reference] = [gradientAt(theta1, C), gradientAt(theta1, A)];
  assert.ok(dot(g, reference) < 0);
  const projected = axpy(-dot(g, reference) / dot(reference, reference), reference, g);
  close(await inTurn(methods.aGem(ONCE), A, C), axpy(-0.1, projected, theta1), 1e-12);
  close(await inTurn(methods.aGem(ONCE), A, A), stepped(theta1, A), 1e-12);
});

test('DER++ matches the outputs that rows had when they were new', async () => {
  const drift = (w) => sum(A.flatMap(({ x }) => axpy(-1, logitsAt(w, x), logitsAt(theta0, x)).map((d) => d * d))) / 12;
  const g = slopes((w) => lossAt(w, C) + 3 * drift(w) + 0.5 * lossAt(w, A), theta1);
  close(await inTurn(methods.derPlusPlus({ ...ONCE, outputWeight: 3 }), A, C), axpy(-0.1, g, theta1), 1e-10);
});

test('online EWC sums decayed Fisher information at the ends of tasks, named or not', async () => {
  const information = (w, rows) => average(rows.map((row) => gradientAt(w, [row]).map((g) => g * g)));
  // Just after a task ends, the anchor is the weights themselves.
  const held = (w, F, rows) =>
    axpy(
      F.map((f) => -0.1 / (1 + 0.1 * 10 * f)),
      gradientAt(w, rows),
      w,
    );
  const F1 = information(theta1, A);
  const theta2 = held(theta1, F1, B);
  const F2 = axpy(0.9, F1, information(theta2, B));
  const theta3 = held(theta2, F2, C);
  const options = { buffer: 4, period: 3 };
  close(
    await after(methods.onlineEwc({ ...ONCE, ...options }), [{ rows: A }, { rows: B }, { rows: C }]),
    theta3,
    1e-12,
  );

  const script = [A, B, C, C].map((rows, i) => ({ rows, task: Math.min(i, 2) }));
  const theta4 = await after(methods.onlineEwc({ ...ONCE, ...options }), script);
  const pull = axpy(-1, theta2, theta4).map((d, i) => 10 * F2[i] * d);
  close(theta4, axpy(-0.1, axpy(1, pull, gradientAt(theta3, C)), theta3), 1e-12);
});

for (const [name, options, gate, slope] of [
  ['cMaml', {}, (m) => m, 1],
  ['cMaml', { rates: 'fixed' }, (m) => m, 0],
  ['sparseCMaml', { maskRate: 0.001 }, (m) => (m >= 0 ? 0.3 : 0), 0.3],
  ['sparseCMaml', { maskRate: 0.001, form: 'relu' }, (m) => Math.max(m, 0), 1],
]) {
  test(`${name} ${JSON.stringify(options)} follows a task, and at a switch learns from it and restarts`, async () => {
    const learner = learnerOf(methods[name]({ ...options, steps: 2, threshold: 0.3 }));
    const sizes = name === 'cMaml' ? [6, 3, 12, 4] : filled(1);
    const spread = (mask) => mask.flatMap((m, i) => new Array(sizes[i]).fill(gate(m)));
    const gathered = (g) => sizes.map((size, i) => sum(g.slice(sum(sizes.slice(0, i))).slice(0, size)));
    const adapt = (w, mask, rows) => {
      const at = (sums) => axpy(times(spread(mask), -1), sums, w);
      const sums = range(2).reduce((total) => axpy(1, gradientAt(at(total), rows), total), filled(0));
      return { phi: at(sums), sums };
    };
    const mask = await groupOf(learner, 'mask');
    const [old, fresh] = [[A[0]], [{ ...A[0], y: 3 }]];

    let [fast, switches] = [theta0, 0];
    for (let i = 0; i < 6; i++) {
      const gain = lossAt(fast, old) - lossAt(adapt(theta0, mask, old).phi, old);
      const { loss, switched } = await teach(learner, old);
      close(loss, lossAt(fast, old), 1e-12);
      assert.is(switched, gain >= 0.3);
      switches += Number(switched);
      fast = switched ? adapt(theta0, mask, old).phi : axpy(times(spread(mask), -1), gradientAt(fast, old), fast);
      close(await weightsOf(learner), fast, 1e-12);
    }
    assert.ok(switches <= 1);
    assert.equal(await groupOf(learner, 'weights'), theta0);

    assert.ok((await teach(learner, fresh)).switched);
    const { phi, sums } = adapt(theta0, mask, old);
    const g = times(gradientAt(phi, old), 1 - Math.exp(-lossAt(phi, old)));
    const adam = (w, gradient) => w.map((x, i) => x - (0.001 * gradient[i]) / (Math.abs(gradient[i]) + 1e-8));
    const [theta, learned] = [adam(theta0, g), adam(mask, gathered(g.map((x, i) => -slope * x * sums[i])))];
    close(await groupOf(learner, 'weights.first'), times(g, 0.1), 1e-12);
    close([await groupOf(learner, 'weights'), await groupOf(learner, 'mask')], [theta, learned], 1e-12);
    close(await weightsOf(learner), adapt(theta, learned, fresh).phi, 1e-12);
    assert.equal((await savedArrays(learner))['buffer/y'].shape, [1, 1]);
  });
}

test("C-MAML's full buffer makes an outer step without a switch", async () => {
  const learner = learnerOf(methods.cMaml({ buffer: 6, steps: 1, threshold: 100 }));
  await teach(learner, A);
  assert.equal(await groupOf(learner, 'weights'), theta0);
  assert.not((await teach(learner, B)).switched);
  assert.not.equal(await groupOf(learner, 'weights'), theta0);
  assert.is((await savedArrays(learner))['buffer/y'], undefined);
});

test.run();
