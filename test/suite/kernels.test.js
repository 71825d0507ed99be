import { kernels } from 'matheron';
import { gaussianLogDensity, operators } from 'matheron/linalg';
import { mlp } from 'matheron/nn';
import { full } from 'matheron/tensor';
import { test } from 'uvu';
import { conform } from '../support/conformance.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { generator } from '../support/random.js';

const { normals, uniforms } = generator(4);
const points = (n) => uniforms([n, 3], -1, 1);

/** A built-in kernel, its hyperparameters, and its formula as a function of them. */
function family(type, values, settings = {}) {
  const { columns } = settings;
  const formula = (given) => {
    const k = formulas[type]({ ...settings, ...given });
    return columns
      ? (a, b) =>
          k(
            columns.map((j) => a[j]),
            columns.map((j) => b[j]),
          )
      : k;
  };
  return { kernel: kernels[type]({ ...values, ...settings }), values, formula };
}

function combined(method, ...parts) {
  const named = (values, i) => Object.entries(values).map(([name, value]) => [`${i}.${name}`, value]);
  const own = (given, i) =>
    Object.fromEntries(Object.keys(parts[i].values).map((name) => [name, given[`${i}.${name}`]]));
  return {
    kernel: parts.map(({ kernel }) => kernel).reduce((a, b) => a[method](b)),
    values: Object.fromEntries(parts.flatMap(({ values }, i) => named(values, i))),
    formula: (given) => {
      const ks = parts.map(({ formula }, i) => formula(own(given, i)));
      return (a, b) => ks.map((k) => k(a, b)).reduce((x, y) => (method === 'plus' ? x + y : x * y));
    },
  };
}

const ard = { lengthscale: [0.8, 1.5, 1.1], variance: 1.7 };
const shared = { lengthscale: 1.2, variance: 0.6 };
const cauchy = {
  kernel: kernels.custom({
    name: 'cauchy',
    parameters: { width: 1.3 },
    covariance: (a, b, { width }) => a.expand(1).sub(b).div(width).square().sum(-1).add(1).reciprocal(),
  }),
  values: { width: 1.3 },
  formula: ({ width }) => formulas.rationalQuadratic({ lengthscale: width / Math.SQRT2 }),
  order: 2,
};
const weights = {
  '0.weight': normals(3, 4),
  '0.bias': normals(4),
  '1.weight': uniforms([4, 2], -0.5, 0.5),
  '1.bias': normals(2),
};
const deep = {
  kernel: kernels.deep({
    network: mlp([3, 4, 2], { activation: 'tanh' }),
    kernel: kernels.matern32().plus(kernels.linear()),
  }),
  values: { ...weights, '0.0.lengthscale': 1.5 },
  formula: (given) => {
    const layer = (x, i) => dense.add(dense.matmul([x], given[`${i}.weight`])[0], given[`${i}.bias`]);
    const features = (x) => layer(layer(x, 0).map(Math.tanh), 1);
    const k = formulas.matern32({ lengthscale: given['0.0.lengthscale'] });
    return (a, b) => k(features(a), features(b)) + dense.dot(features(a), features(b));
  },
};
const matern52 = family('matern52', ard);
const mixed = combined(
  'plus',
  combined(
    'times',
    combined('plus', family('rbf', shared), family('linear', { variance: 0.5 })),
    family('rationalQuadratic', { ...ard, alpha: 2 }),
  ),
  family('constant', { variance: 0.3 }),
  family('matern32', shared, { columns: [2, 0] }),
);

const table = [
  ...['rbf', 'matern12', 'matern32'].map((type) => family(type, ard)),
  matern52,
  family('matern52', shared, { columns: [1] }),
  family('rationalQuadratic', { ...ard, alpha: 0.7 }),
  family('periodic', { period: [1.3, 2.1, 3], lengthscale: 1.4, variance: 0.9 }),
  family('linear', { variance: [0.5, 1, 2] }),
  family('polynomial', { variance: 0.4, offset: 1.2 }, { degree: 3 }),
  family('constant', { variance: 1.5 }),
  family('spectralMixture', {
    variance: [1, 0.5],
    frequency: [
      [0.2, -0.3, 0],
      [0.7, 0.1, 0.4],
    ],
    lengthscale: [
      [1, 2, 1],
      [2, 1, 3],
    ],
  }),
  combined(
    'plus',
    family('rbf', shared),
    combined('times', family('white', { variance: 0.2 }), family('linear', { variance: 2 })),
  ),
  mixed,
  deep,
  cauchy,
  combined('plus', combined('times', cauchy, family('rbf', shared)), family('matern32', ard)),
];

/** A case whose inputs are `arrays`, then the kernel's hyperparameters. */
function using({ kernel, values, formula, order = 1 }, name, arrays, traced, reference, rest) {
  const byName = (given) => Object.fromEntries(Object.keys(values).map((key, i) => [key, given[arrays.length + i]]));
  return {
    name: `${kernel}: ${name}`,
    inputs: [...arrays, ...Object.values(values)],
    traced: (...given) => traced((X, other) => kernel.operator(X, { other, parameters: byName(given) }), ...given),
    reference: (...given) => reference((A, B) => dense.gram(formula(byName(given)), A, B), ...given),
    order,
    condition: 3,
    ...rest,
  };
}

const matrix = (entry, n, m) =>
  using(
    entry,
    `matrix ${n} × ${m}`,
    [points(n), points(m)],
    (K, A, B) => K(A, B).dense(),
    (K, A, B) => K(A, B),
  );

const crossProduct = (entry, n, m, t) =>
  using(
    entry,
    `product ${n} × ${m} × ${t}`,
    [points(n), points(m), normals(m, t)],
    (K, A, B, V) => K(A, B).matmul(V),
    (K, A, B, V) => dense.matmul(K(A, B), V),
  );

const ownProduct = (entry, n, t) =>
  using(
    entry,
    `symmetric product ${n} × ${t}`,
    [points(n), normals(n, t)],
    (K, X, V) => K(X).matmul(V),
    (K, X, V) => dense.matmul(K(X), V),
  );

const diagonal = (entry) =>
  using(
    entry,
    'diagonal',
    [points(5)],
    (K, X) => K(X).diagonal(),
    (K, X) => dense.diagonal(K(X)),
    { order: 2 },
  );

const likelihood = (entry, n) =>
  using(
    entry,
    `likelihood of ${n} rows`,
    [points(n), normals(n, 1)],
    (K, X, y) => gaussianLogDensity(operators.sum(K(X), operators.diagonal(full([n], 1, X.dtype))), y).value,
    (K, X, y) => dense.logDensity(dense.add(K(X), dense.identity(n)), y),
    { order: 1, condition: 10 },
  );

conform(test, [
  ...table.flatMap((entry) => [
    matrix(entry, 11, 19),
    crossProduct(entry, 9, 21, 2),
    ownProduct(entry, 23, 3),
    diagonal(entry),
    likelihood(entry, 21),
  ]),
  // Several tiles and strips, with ragged edges.
  ...[matern52, mixed].flatMap((entry) => [
    matrix(entry, 1, 70),
    matrix(entry, 131, 67),
    crossProduct(entry, 1, 130, 1),
    crossProduct(entry, 133, 70, 11),
    ownProduct(entry, 1, 1),
    ownProduct(entry, 135, 5),
    likelihood(entry, 133),
  ]),
  crossProduct(matern52, 2500, 9, 2),
  crossProduct(matern52, 9, 2500, 2),
  ownProduct(matern52, 70, 67),
  { ...crossProduct(cauchy, 1025, 513, 1), order: 0 },
]);

test.run();
