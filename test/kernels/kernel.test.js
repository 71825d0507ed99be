import fc from 'fast-check';
import { kernels } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails, largest } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { generator } from '../support/random.js';

test('matrix takes one or two sets of points, and values left out are 1', async () => {
  const [A, B] = [generator(1).normals(4, 2), generator(2).normals(3, 2)];
  const matrix = await kernels.matern32().matrix(A, B);
  assert.equal(matrix.shape, [4, 3]);
  close(matrix, dense.gram(formulas.matern32(), A, B), 1e-14);
  close(await kernels.white({ variance: 2 }).matrix([5, 5]), [2, 0, 0, 2], 0);
  close(await kernels.white().matrix([5, 5], [5, 5]), [0, 0, 0, 0], 0);
});

test('far apart, a kernel is exactly zero', async () => {
  for (const type of ['rbf', 'matern12', 'matern32', 'matern52'])
    close(await kernels[type]().matrix([0], [1e4, 1e200]), [0, 0], 0);
});

test('any sum or product of kernels is symmetric and positive semidefinite in any dimension', async () => {
  const settings = { spectralMixture: { components: 2 }, categorical: { levels: 3 } };
  const builtIn = fc
    .constantFrom(...Object.keys(kernels).filter((type) => !['custom', 'deep'].includes(type)))
    .map((type) => kernels[type](settings[type]));
  const kernel = fc
    .tuple(builtIn, fc.array(fc.tuple(fc.constantFrom('plus', 'times'), builtIn), { maxLength: 3 }))
    .map(([first, rest]) => rest.reduce((a, [method, b]) => a[method](b), first));
  const property = fc.asyncProperty(kernel, fc.integer({ min: 1, max: 6 }), fc.nat(), async (k, d, seed) => {
    fc.pre(d > 1 || !/globe|rotated/.test(`${k}`));
    const K = dense.toRows((await k.matrix(generator(seed).uniforms([14, d], -1, 1))).data, 14);
    close(K, dense.transpose(K), 1e-15);
    assert.ok(dense.eigenvalues(K)[0] > -1e-12 * largest(K), `${k}`);
  });
  await fc.assert(property, { seed: 1, numRuns: 150 });
});

test('a kernel describes itself, and keeps no reference to its options', () => {
  const lengthscale = [1, 2];
  const kernel = kernels
    .rbf({ lengthscale })
    .plus(kernels.white())
    .times(kernels.linear({ variance: { value: 3, max: 4 } }));
  lengthscale[0] = 9;
  assert.is(`${kernel}`, '(rbf + white) × linear');
  assert.equal(kernel.parameters, { '0.0.lengthscale': [1, 2], '1.variance': 3 });
  assert.equal(kernel.parts[1].toJSON(), { type: 'linear', variance: { value: 3, max: 4 } });
});

const pair = () => kernels.rbf().plus(kernels.linear());
const misuses = [
  [() => kernels.rbf({ lengthScale: 1 }), /rbf\.lengthScale is not an option/],
  [() => kernels.rbf({ lengthscale: 0 }), /rbf\.lengthscale must be a positive number/],
  [() => kernels.rbf({ lengthscale: [1, Number.NaN] }), /rbf\.lengthscale\[1\]/],
  [() => kernels.rbf({ lengthscale: [] }), /shape \[0\]/],
  [() => kernels.rbf({ variance: [1, 2] }), /rbf\.variance/],
  [() => kernels.rbf({ variance: { value: 1, fix: true } }), /rbf\.variance\.fix/],
  [() => kernels.rbf({ columns: [0, 0] }), /repeats/],
  [() => kernels.rbf({ columns: [-1] }), /columns\[0\]/],
  [() => kernels.rbf(2), /must be an object/],
  [() => kernels.polynomial({ degree: 1.5 }), /polynomial\.degree/],
  [() => kernels.spectralMixture({ components: 17 }), /from 1 to 16/],
  [() => kernels.spectralMixture({ components: 3, variance: [1, 2] }).matrix([0]), /variance has shape \[2\]/],
  [() => kernels.custom({ name: 'k' }), /covariance function/],
  [() => kernels.custom({ name: 'k', covariance: (a) => a, parameters: { p: {} } }), /p needs a starting value/],
  [() => kernels.rbf().plus(1), /must be a kernel/],
  [() => dense.range(6).reduce((product) => product.times(pair()), pair()), /128 terms/],
];
for (const [call, pattern] of misuses) test(`misuse: ${pattern.source}`, () => fails(call, 'INVALID_OPTION', pattern));

test.run();
