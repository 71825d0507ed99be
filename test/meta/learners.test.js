import fc from 'fast-check';
import { learners, metaTrain } from 'matheron/meta';
import { conv4, mlp } from 'matheron/nn';
import { full } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { atRates, descent, gates } from '../../dist/meta/descent.js';
import { metaGradient } from '../../dist/meta/engine.js';
import { withAddon } from '../../dist/tensor/addon.js';
import { encode } from '../../dist/tensor/compiler/encode.js';
import { placeholders } from '../../dist/tensor/subgraph.js';
import { close, flat } from '../support/assert.js';
import { add, diag, dot, each, range, sum, times, transpose } from '../support/dense.js';
import { nested } from '../support/layers.js';
import {
  adaptedVector,
  altered,
  apply,
  descend,
  episode,
  gradientAt,
  kronecker,
  lossAt,
  metaGradientOf,
  SPANS,
  slopes,
  start,
  vectorOf,
} from '../support/meta.js';
import { generator } from '../support/random.js';

const RATE = 0.2;
const random = generator(2);
const isHead = (i) => i >= SPANS['1.weight'][0];
const total = (vectors) => vectors.reduce(add, range(17).fill(0));
const matrixOf = (array) => (array.shape.length === 1 ? diag(nested(array)) : nested(array));

/** Each learner's step P(g, φ), from its parameters. */
const STEPS = {
  maml: () => (g) => times(g, RATE),
  anil: () => (g) => g.map((value, i) => (isHead(i) ? RATE * value : 0)),
  boil: () => (g) => g.map((value, i) => (isHead(i) ? 0 : RATE * value)),
  metaSgd:
    ({ rates }) =>
    (g) =>
      times(g, vectorOf(rates)),
  preconditioned:
    ({ curvature }) =>
    (g) =>
      times(apply(transpose(nested(curvature['all.0'])), g), RATE),
  metaCurvature:
    ({ curvature }) =>
    (g) =>
      Object.entries(SPANS).flatMap(([name, span]) => {
        const factors = [0, 1].flatMap((j) => curvature[`${name}.${j}`] ?? []).map(matrixOf);
        return times(apply(transpose(kronecker(factors)), g.slice(...span)), RATE);
      }),
};

async function checkSecondOrder(type, options, stepOf) {
  const model = altered(
    await start(learners[type]({ rate: RATE, ...options })),
    (value) => value + 0.05 * random.normal(),
  );
  const iteratesOf = ({ parameters }) =>
    descend(vectorOf(parameters.weights), options.steps, stepOf(parameters)).iterates;
  const loss = (at) => {
    const losses = iteratesOf(at).map((phi) => lossAt(phi, episode.query));
    return options.outer === 'mean' ? sum(losses.slice(1)) / options.steps : losses.at(-1);
  };
  close(await adaptedVector(model), iteratesOf(model).at(-1), 1e-12);
  const gradient = await metaGradientOf(model);
  for (const group of Object.keys(gradient))
    close(...(await slopes(model, gradient, group, loss)), 1e-6, { label: group });
}

for (const [type, stepOf] of Object.entries(STEPS)) {
  test(`${type} follows its update, and its meta-gradient matches central differences`, () =>
    checkSecondOrder(type, { steps: 3 }, stepOf));
}

test('so do loops too long to unroll, the averaged outer loss and an explicit prior', async () => {
  await checkSecondOrder('metaSgd', { steps: 18 }, STEPS.metaSgd);
  for (const steps of [3, 18]) await checkSecondOrder('maml', { steps, outer: 'mean' }, STEPS.maml);
  await checkSecondOrder(
    'maml',
    { steps: 3, prior: 0.7 },
    ({ weights }) =>
      (g, phi) =>
        each((slope, now, origin) => RATE * (slope + 0.7 * (now - origin)), g, phi, vectorOf(weights)),
  );
});

test('a Conv-4 has the meta-gradient of central differences, in each mode of normalisation', async () => {
  const images = (y) => ({ X: random.normals(y.length, 16, 16, 1), y });
  const task = { support: images([0, 1, 1]), query: images([1, 0, 0, 1]) };
  const network = conv4({ image: [16, 16, 1], outputs: 2, filters: 3 });
  for (const normalization of ['support', 'transductive']) {
    const fresh = await start(learners.metaCurvature({ steps: 2 }), { network, loss: 'crossEntropy', normalization });
    const model = altered(fresh, (value) => value + 0.05 * random.normal());
    const gradient = await metaGradientOf(model, () => task);
    const loss = async (at) => (await at.evaluate(() => task, { count: 1 })).loss.mean;
    for (const group of ['weights', 'curvature']) close(...(await slopes(model, gradient, group, loss, 1e-7)), 1e-6);
  }
});

/** s(m) and the slope that stands for its derivative. */
const GATES = {
  binary: [(m) => (m >= 0 ? RATE : 0), () => RATE],
  relu: [(m) => Math.max(m, 0), () => 1],
  exp: [Math.exp, Math.exp],
};

test("sparse-MAML's gradients are the paper's closed forms, for any mask, length and outer loss", () =>
  fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...Object.keys(GATES)),
      fc.integer({ min: 1, max: 20 }),
      fc.constantFrom('last', 'mean'),
      async (form, steps, outer) => {
        const fresh = await start(learners.sparseMaml({ form, steps, outer, rate: RATE }));
        const model = altered(fresh, (value, group) => (group === 'mask' ? value + 0.15 * random.normal() : value));
        const [theta, m] = ['weights', 'mask'].map((group) => vectorOf(model.parameters[group]));
        const [gate, slope] = GATES[form];
        const { iterates, gradients, last } = descend(theta, steps, (g) => times(g, m.map(gate)));
        const counted = outer === 'last' ? [steps] : range(steps).map((k) => k + 1);
        const mean = (term) =>
          times(total(counted.map((k) => term(gradientAt(iterates[k], episode.query), k))), 1 / counted.length);
        const { weights, mask } = await metaGradientOf(model);
        close(await adaptedVector(model), last, 1e-12);
        close(
          vectorOf(weights),
          mean((g) => g),
          1e-12,
        );
        close(
          vectorOf(mask),
          mean((g, k) => each((s, out, inner) => -s * out * inner, m.map(slope), g, total(gradients.slice(0, k)))),
          1e-12,
        );
      },
    ),
    { seed: 3, numRuns: 10 },
  ));

test('full, head and body masks give first-order MAML, ANIL and BOIL', async () => {
  const options = { steps: 4, rate: RATE, order: 'first' };
  const masks = { firstOrderMaml: () => true, anil: (name) => name[0] === '1', boil: (name) => name[0] === '0' };
  for (const [type, isOn] of Object.entries(masks)) {
    const sparse = altered(await start(learners.sparseMaml(options)), (value, group, name) =>
      group === 'mask' ? (isOn(name) ? 0 : -1) : value,
    );
    const plain = await start(learners[type](options));
    close(vectorOf((await metaGradientOf(sparse)).weights), vectorOf((await metaGradientOf(plain)).weights), 1e-12);
    assert.equal(await sparse.sparsity(), await plain.sparsity());
  }
});

test('to first order, a rule whose state is the weights still passes the gradient back to the start', async () => {
  const step = (_, weights, { gradient }) =>
    Object.fromEntries(Object.entries(weights).map(([name, w]) => [name, w.sub(gradient[name].mul(RATE))]));
  const rule = { initial: (task) => task.start, readOut: (_, weights) => weights, step };
  for (const outer of ['last', 'mean']) {
    const model = await start(learners.custom({ rule, steps: 2, order: 'first', outer }));
    const { iterates } = descend(vectorOf(model.parameters.weights), 2, STEPS.maml());
    const counted = iterates.slice(outer === 'last' ? 2 : 1).map((phi) => gradientAt(phi, episode.query));
    close(vectorOf((await metaGradientOf(model)).weights), times(total(counted), 1 / counted.length), 1e-12);
  }
});

test('first order needs no more memory for more steps', () => {
  const network = mlp([2, 300, 300, 2]);
  const rule = descent(atRates(({ parameters }, name) => gates.binary(parameters.mask[name], RATE)));
  const innerLoss = (weights) =>
    network
      .apply(weights, full([4, 2], 1))
      .square()
      .mean();
  const arenaBytes = (steps, outer) => {
    const types = Object.entries(network.initialWeights()).map(([name, { shape }]) => ({
      name,
      shape,
      dtype: 'float64',
    }));
    const inputs = placeholders(types);
    const weights = Object.fromEntries(types.map(({ name }, i) => [name, inputs[i]]));
    const loop = { rule, given: {}, steps, order: 'first', outer, innerLoss };
    const { gradient } = metaGradient(loop, { weights, mask: weights }, innerLoss);
    const words = encode(
      inputs.map((input) => [input]),
      Object.values(gradient).flatMap(Object.values),
    );
    return withAddon((addon) => addon.compile(words)).arenaBytes;
  };
  for (const outer of ['last', 'mean']) assert.ok(arenaBytes(500, outer) < 1.01 * arenaBytes(2, outer), outer);
});

test('a mask that is all off moves nothing, yet rises where the gradients agree', async () => {
  const model = await start(learners.sparseMaml({ steps: 4, rate: RATE, sparsity: 1 }));
  const theta = vectorOf(model.parameters.weights);
  assert.equal(await adaptedVector(model), theta);
  const g = gradientAt(theta, episode.support);
  const { mask } = await metaGradientOf(model, () => ({ support: episode.support, query: episode.support }));
  close(vectorOf(mask), times(times(g, g), -4 * RATE), 1e-12);
});

test('for one step, the gradient of the exp form is exact', async () => {
  const model = await start(learners.sparseMaml({ form: 'exp', steps: 1, rate: RATE }));
  const loss = ({ parameters: { weights, mask } }) =>
    lossAt(descend(vectorOf(weights), 1, (g) => times(g, vectorOf(mask).map(Math.exp))).last, episode.query);
  close(...(await slopes(model, await metaGradientOf(model), 'mask', loss)), 1e-6);
});

test('sparse-MAML+ is sparse-MAML at m = A(z∘σ + μ) + b, and passes its gradient on to A and μ', async () => {
  const options = { steps: 3, rate: RATE };
  const fresh = await start(learners.sparseMaml({ ...options, form: 'stochastic', noise: 2 }));
  const withGenerator = (f) =>
    altered(fresh, (value, group, name, i) => (group === 'generator' ? f(value, name, i) : value));
  const plain = await start(learners.sparseMaml(options));
  const { weights, mask } = await metaGradientOf(withGenerator((value, name) => (name.endsWith('weight') ? 0 : value)));
  assert.equal({ weights, mask }, await metaGradientOf(plain));

  const mu = [3, -2];
  const fixed = withGenerator((value, name, i) => ({ mu: mu[i], sigma: 0 })[name] ?? value);
  const A = (name) => nested(fixed.parameters.generator[name]);
  const shifted = altered(plain, (value, group, name, i) =>
    group === 'mask' && name.endsWith('weight') ? value + dot(A(name)[i], mu) : value,
  );
  const [found, { mask: expected }] = [await metaGradientOf(fixed), await metaGradientOf(shifted)];
  close(vectorOf(found.mask), vectorOf(expected), 1e-12);
  close(
    found.generator['0.weight'],
    expected['0.weight'].map((g) => times(mu, g)),
    1e-12,
  );
  close(
    found.generator.mu,
    add(...['0.weight', '1.weight'].map((name) => apply(transpose(A(name)), expected[name]))),
    1e-11,
  );

  const noisy = withGenerator((value, name) => (name === 'sigma' ? 20 : value));
  assert.not.equal(await adaptedVector(noisy, { seed: 1 }), await adaptedVector(noisy, { seed: 2 }));
  assert.ok(flat((await metaGradientOf(noisy)).generator.sigma).every((g) => g !== 0));
});

test('masks start at the chosen sparsity, and can be trained alone', async () => {
  const model = await start(learners.sparseMaml({ sparsity: 1 / 3, steps: 2 }));
  assert.equal(await model.sparsity(), {
    total: 5 / 17,
    byName: { '0.weight': 1 / 3, '0.bias': 1 / 3, '1.weight': 1 / 3, '1.bias': 0 },
  });
  const { parameters } = await metaTrain({ resume: model, tasks: () => episode, steps: 3, rate: { weights: 0 } });
  assert.equal(parameters.weights, model.parameters.weights);
  assert.not.equal(parameters.mask, model.parameters.mask);
});

test.run();
