// The tiled kernels, at sizes that leave a ragged edge on every side of a 64 × 32 tile.
import { vjp } from 'matheron/tensor';
import { test } from 'uvu';
import { kernelMatrix, kernelProduct, kernelTriangle } from '../../dist/tensor/primitives/kernel.js';
import { generator } from '../support/random.js';
import { matchesCpu } from './compare.js';

const { normals, uniforms } = generator(5);
const factor = (profile, begin, end, degree = 1) => ({ profile, begin, end, degree });

const SIMPLE = { width: 3, factors: [factor('matern52', 0, 3)], terms: [[0]] };
// Features past one stage of 8, factors that overlap, one that two terms share, and a constant term.
const MIXED = {
  width: 13,
  factors: [
    factor('rationalQuadratic', 0, 11),
    factor('power', 9, 13, 2),
    factor('matern12', 2, 3),
    factor('rbf', 4, 4),
  ],
  terms: [[0, 1], [], [0, 2, 3]],
};
const CONSTANT = { width: 1, factors: [], terms: [[]] };

/** The value of f(kernel, ...rest), and its derivatives by everything. */
function withDerivatives(name, { width, ...form }, points, others, f) {
  const inputs = [
    uniforms([form.terms.length], 0.5, 2),
    { data: Float64Array.from(form.factors, () => 1.5), shape: [form.factors.length] },
    ...points.map((shape) => uniforms([...shape, width], -0.5, 0.5)),
    ...others.map((shape) => normals(...shape)),
  ];
  matchesCpu(
    test,
    name,
    inputs,
    (...given) => {
      const { value, pullback } = vjp(([weights, shapes, ...rest]) => f({ form, weights, shapes }, ...rest), given);
      return [value, ...pullback(value.sin())];
    },
    20,
  );
}

const symmetricProduct = (kernel, u, x) => kernelProduct(kernel, u, u, x);

withDerivatives('a matrix just past one tile', SIMPLE, [[65], [33]], [], kernelMatrix);
withDerivatives('a product just past one tile', SIMPLE, [[65], [33]], [[33, 3]], kernelProduct);
withDerivatives(
  'a batch of mixed matrices',
  MIXED,
  [
    [2, 67],
    [2, 35],
  ],
  [],
  kernelMatrix,
);
withDerivatives(
  'a batch of mixed products',
  MIXED,
  [
    [2, 5],
    [2, 70],
  ],
  [[2, 70, 17]],
  kernelProduct,
);
withDerivatives('a triangle with tiles wholly below it', SIMPLE, [[131]], [], kernelTriangle);
withDerivatives('a symmetric product whose last panel is short', SIMPLE, [[261]], [[261, 2]], symmetricProduct);
withDerivatives('symmetric products with an empty panel', MIXED, [[2, 67]], [[2, 67, 17]], symmetricProduct);
withDerivatives('a product with more columns than a block takes', SIMPLE, [[3], [263]], [[263, 67]], kernelProduct);
withDerivatives('a product with no factor', CONSTANT, [[66], [65]], [[65, 1]], kernelProduct);

test.run();
