import { kernels } from 'matheron';
import { gaussianLogDensity, operators, preconditioners } from 'matheron/linalg';
import { compile, full, tensor, valueAndGrad } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { warmLogDensity } from '../../dist/linalg/gaussian.js';
import { close } from '../support/assert.js';
import { regressionData } from '../support/random.js';

test('a warm start gives the same gradient in fewer iterations', async () => {
  const { X, y } = regressionData({ n: 150 });
  const run = (density) =>
    compile((lengthscale, start) => {
      let found;
      const { value, gradient } = valueAndGrad((at) => {
        const K = kernels.matern32({ lengthscale: 1 }).operator(tensor(X), { parameters: { lengthscale: at } });
        const A = operators.sum(K, operators.diagonal(full([150], 0.1)));
        const options = { method: 'cg', probes: 4, tolerance: 1e-7, preconditioner: preconditioners.none(A) };
        found = density(A, tensor(y).expand(1), options, start);
        return found.value;
      })(lengthscale);
      return { value, gradient, iterations: found.iterations, solutions: found.solutions ?? start };
    });
  const [cold, warm] = [run(gaussianLogDensity), run(warmLogDensity)];
  const zeros = { data: new Float64Array(150 * 5), shape: [150, 5] };
  const first = await warm(0.5, zeros);
  close(first.value.data, (await cold(0.5, zeros)).value.data, 1e-9);
  const [found, expected] = [await warm(0.505, first.solutions), await cold(0.505, zeros)];
  close(found.gradient.data, expected.gradient.data, 1e-5);
  assert.ok(found.iterations.data[0] < 0.9 * expected.iterations.data[0]);
});

test.run();
