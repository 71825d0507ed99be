// Any fitted GP as a surrogate. Fantasies condition its posterior exactly, which for a sparse one is
// Maddox, Stanton and Wilson, "Conditioning Sparse Variational Gaussian Processes for Online Decision-making".

import { sameShape } from '../../data/shape.js';
import { describe, invalidOption } from '../../errors.js';
import { Model } from '../../gp/model.js';
import { Posterior } from '../../gp/posterior.js';
import { AffineProcess } from '../../gp/process.js';
import type { Likelihood } from '../../likelihoods/likelihood.js';
import { VariationalGP } from '../../models/single/variational/variational-gp.js';
import { type Recipe, recipe } from '../../optim/recipe.js';
import { grad } from '../../tensor/autodiff.js';
import { full } from '../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Process } from '../acquisitions/belief.js';
import { momentsOf, type Scale } from './scales.js';
import type { Evidence } from './standard.js';

export function checkModel(model: unknown): Model {
  if (model instanceof Model) return model;
  throw invalidOption(`options.surrogate gave ${describe(model)}. Return a fitted model, such as a GaussianProcess.`);
}

/** The likelihood between a model's latent function and its targets, unless that is Gaussian noise. */
export function linkOf(model: Model): Likelihood | undefined {
  const likelihood = model instanceof VariationalGP ? model.hyperparameters.likelihood : undefined;
  return likelihood?.type === 'gaussian' ? undefined : likelihood;
}

/** The noise W⁻¹ of a Laplace approximation at f, with W the expected curvature: Var(y | f) / (dE(y | f)/df)². */
function laplaceNoise(likelihood: Likelihood, f: Tensor): Tensor {
  const { response } = likelihood.density();
  if (!response) throw invalidOption(`The surrogate's ${likelihood} likelihood has no mean at a point. Use another.`);
  const given = (mean: Tensor) => response({ mean, variance: full(mean.shape, 0) });
  const flat = f.reshape([-1]);
  const slope = grad((at: Tensor) => given(at).mean.sum())(flat);
  return given(flat).variance.maximum(1e-12).div(slope.square().maximum(1e-24)).reshape(f.shape);
}

/** The model's latent function on a linear scale. */
export async function processOf(model: Model, { x, noise }: Evidence, scale: Scale): Promise<Recipe<Process>> {
  const first = { data: x.data.subarray(0, x.shape[1]), shape: [1, x.shape[1]] };
  const latent = await model.predict(first);
  if (!sameShape(latent.shape, [1])) {
    throw invalidOption('options.surrogate gave a model of several outputs. Return one of a single function.');
  }
  const link = linkOf(model);
  let variance = 0;
  if (noise) variance = momentsOf(noise).centre;
  else if (!link) variance = (await model.predict(first, { noise: true })).variance[0] - latent.variance[0];
  const factor = 1 / (scale.inverse(1) - scale.inverse(0));

  return recipe((): Process => {
    const f = model.posterior();
    if (!(f instanceof Posterior)) throw invalidOption('options.surrogate must give a model of a single function.');
    return {
      f: new AffineProcess(f, full([], -scale.inverse(0) * factor), full([], factor)),
      noise: (at) => (link ? laplaceNoise(link, f.mean(at)) : full([], variance)).mul(factor ** 2),
    };
  }, {});
}
