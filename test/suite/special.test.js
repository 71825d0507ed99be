import { compile, grad, lgamma, logNormalCdf, logSumExp, sigmoid, softplus } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close } from '../support/assert.js';
import { conform } from '../support/conformance.js';
import { each, sum, transpose } from '../support/dense.js';
import * as plain from '../support/densities.js';
import { generator } from '../support/random.js';

const random = generator(1);
const row = (traced, name, input, condition) => ({
  name,
  inputs: [input],
  traced,
  reference: (x) => each(plain[traced.name], x),
  condition,
});
const signed = [0, ...random.uniforms([20], -6, 6)];

conform(test, [
  row(softplus, 'softplus', signed),
  row(sigmoid, 'sigmoid', signed),
  row(logNormalCdf, 'logNormalCdf', signed, 10),
  row(logNormalCdf, 'logNormalCdf where its tail begins', [-7.9, -8, -8.1, -12], 200),
  row(lgamma, 'lgamma', random.uniforms([12], 0.3, 6), 200),
  {
    name: 'logSumExp',
    inputs: [random.normals(4, 5)],
    traced: (x) => logSumExp(x, 0),
    reference: (x) => transpose(x).map((values) => Math.log(sum(values.map(Math.exp)))),
  },
]);

test('values and two derivatives hold far into the tails', async () => {
  const derivatives = (f, x) => {
    const slope = grad((at) => f(at).sum());
    return compile((at) => [f(at), slope(at), grad((u) => slope(u).sum())(at)])(x);
  };
  close(await derivatives(softplus, [-1e4, 1e4]), [0, 1e4, 0, 1, 0, 0], 1e-15, { scale: 1 });
  close(await derivatives(sigmoid, [-1e4, 1e4]), [0, 1, 0, 0, 0, 0], 1e-15);
  const [value, slope, bend] = await derivatives(logNormalCdf, [-1e3, 1e3]);
  close(value, [plain.logNormalCdf(-1e3), 0], 1e-15);
  close(slope, [1e3 + 1e-3, 0], 1e-11);
  close(bend, [-1 + 1e-6, 0], 1e-10);
  close(await compile(logNormalCdf)(10), plain.logNormalCdf(10), 1e-12);
  close(await compile(lgamma)(5001), plain.logFactorial(5000), 1e-13);
});

test('logSumExp neither overflows nor loses infinities', async () => {
  const { data } = await compile((x) => logSumExp(x))([
    [1000, 1000],
    [-Infinity, -Infinity],
    [-Infinity, 2],
  ]);
  assert.equal([...data], [1000 + Math.LN2, -Infinity, 2]);
});

test.run();
