// Training's closed-form gradient, against differences of the objective as q is carried along.
import { kernels, likelihoods } from 'matheron';
import { compile, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import { readPoints } from '../../dist/data/arrays.js';
import { columnsOf } from '../../dist/data/statistics.js';
import { carry } from '../../dist/gp/inducing/carry.js';
import { inducingParameter } from '../../dist/gp/inducing/selection.js';
import { slope } from '../../dist/models/single/variational/descent.js';
import { LIKELIHOOD, Objective } from '../../dist/models/single/variational/objective.js';
import { ParameterSpace } from '../../dist/optim/parameter-space.js';
import { close } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { generator, regressionData } from '../support/random.js';

const { X, y } = regressionData({ n: 12 });
const M = 5;
const WEIGHT = 3;

function setUp(given, targets) {
  const labels = given.read(targets, X.length);
  const likelihood = given.complete(labels);
  const latent = likelihood.scale(labels);
  const [kernel, columns, random] = [kernels.matern52(), columnsOf(readPoints(X, 'X')), generator(4)];
  const space = new ParameterSpace([
    ...kernel.resolve({ columns, residuals: labels.y, amplitude: latent.amplitude, detail: 1 }, ''),
    ...likelihood.resolve(latent, labels.y, LIKELIHOOD),
    inducingParameter(readPoints(random.uniforms([M, 2]), 'Z'), columns, false),
  ]);
  const each = (make) => (likelihood.family.latents ? Array.from({ length: likelihood.family.latents }, make) : make());
  const square = (a) => dense.matmul(a, dense.transpose(a));
  const q = { precision: each(() => square(random.normals(M, M))), shift: each(() => random.normals(1, M)[0]) };
  return { problem: { kernel, likelihood, mean: latent.mean, objective: 'elbo', klWeight: 0.7 }, space, labels, q };
}

for (const [likelihood, targets] of [
  [likelihoods.gaussian(), y],
  [likelihoods.poisson(), y.map((value) => Math.round(Math.exp(value)))],
  [likelihoods.softmax(), y.map((_, i) => i % 3)],
]) {
  for (const parameterization of ['dual', 'whitened', 'unwhitened']) {
    test(`${likelihood.type}, ${parameterization}`, async () => {
      const { problem, space, labels, q } = setUp(likelihood, targets);
      const start = new Float64Array(space.size).fill(-0.2);
      const traced = () => [
        { precision: tensor(q.precision), shift: tensor(q.shift) },
        { x: tensor(X), y: tensor(labels.y) },
      ];
      const found = await compile((theta) => slope({ problem, space, parameterization }, theta, ...traced(), WEIGHT))(
        start,
      );
      const loss = compile((theta) => {
        const [natural, batch] = traced();
        const [here, there] = [tensor(start), theta].map((at) => new Objective(problem, space.trace(at)));
        const carried = carry(parameterization, natural, here.inducing, there.inducing);
        return there.estimate(carried, batch, WEIGHT).value.add(space.logPrior(theta)).neg();
      });
      const at = async (i, h) => (await loss(start.with(i, start[i] + h))).data[0];
      const expected = [];
      for (const i of start.keys()) expected.push(((await at(i, 1e-5)) - (await at(i, -1e-5))) / 2e-5);
      close(found.value.data[0], await at(0, 0), 1e-9);
      close(found.gradient.data, expected, 1e-6);
    });
  }
}

test.run();
