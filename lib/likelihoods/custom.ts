import * as check from '../data/options.js';
import { broadcastShapes } from '../data/shape.js';
import { invalidOption } from '../errors.js';
import { readParameter } from '../kernels/custom.js';
import type { Hyperparameter, Spec } from '../optim/hyperparameter.js';
import { checkTypes } from '../tensor/primitives/loops.js';
import type { LogDensityFunction } from './density.js';
import { Likelihood, type LikelihoodRule } from './likelihood.js';

export interface CustomLikelihoodOptions<Name extends string = string> {
  /** A saved model records this in place of the function, and `loadModel` asks for it back. */
  name: string;
  logDensity: LogDensityFunction<Name>;
  /** For `GroupedGP`: the density is of whole rows, from targets [n, outputs] and latent values [..., n, functions]. */
  joint?: boolean;
  /** Each needs a starting value, and is positive unless its `min` is below 0. */
  parameters?: Readonly<Record<Name, Hyperparameter>>;
}

const checkOptions = check.options({
  name: check.text,
  logDensity: check.callback<LogDensityFunction>(),
  joint: check.boolean,
  parameters: check.expect<Record<string, unknown>>('an object', check.isRecord),
});

/** Your own likelihood, written with `matheron/tensor`. The latent function is taken to be of order 1. */
export function custom<Name extends string>(options: CustomLikelihoodOptions<Name>): Likelihood {
  const { name, logDensity, joint, parameters = {} } = checkOptions(options, 'custom');
  if (!name || !logDensity) throw invalidOption('likelihoods.custom needs a name and a logDensity function.');
  const specs: Record<string, Spec> = {};
  const rules: Record<string, LikelihoodRule> = {};
  for (const [key, given] of Object.entries(parameters)) {
    [specs[key], rules[key]] = readParameter(given, `custom.parameters.${key}`);
  }
  return new Likelihood(
    {
      type: 'custom',
      settings: { name, ...(joint && { joint }) },
      functions: { [name]: logDensity },
      joint,
      nestedIn: 'parameters',
      rules,
      formulas: (values) => ({
        logDensity({ y }, f) {
          const type = {
            dtype: f.dtype,
            shape: joint ? f.shape.slice(0, -1) : broadcastShapes('logDensity', y.shape, f.shape),
          };
          return checkTypes([logDensity(y, f, values)], [type], `The result of the likelihood '${name}'`)[0];
        },
      }),
    },
    specs,
  );
}
