// Class probabilities from the Gaussian beliefs about the latent functions.

import { expectedLink, type Link } from '../../../likelihoods/links.js';
import { concat } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';

/** One score for each class, from those of the latent functions [m, latents]. */
export function byClass(latent: Tensor, negate: boolean): Tensor {
  return latent.shape[1] > 1 ? latent : concat([negate ? latent.neg() : latent, latent], 1);
}

/** [m, classes], from moments [m, latents]: each class's probability against the rest, normalised. */
export function classProbabilities(link: Link, mean: Tensor, variance: Tensor): Tensor {
  const each = expectedLink(link, { mean: byClass(mean, true), variance: byClass(variance, false) }).maximum(1e-300);
  return each.div(each.sum(1).expand(1));
}
