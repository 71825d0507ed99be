import * as check from '../data/options.js';
import type { Shape } from '../data/shape.js';
import { invalidOption } from '../errors.js';
import {
  type Domain,
  fromPlain,
  type Hyperparameter,
  hyperparameter,
  type Spec,
  type Suggestion,
} from '../optim/hyperparameter.js';
import { full } from '../tensor/primitives/elementwise.js';
import { checkTypes } from '../tensor/primitives/loops.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Kernel } from './kernel.js';
import { Leaf } from './leaf.js';
import { checkColumns, OwnParameters, type ParameterRule } from './own-parameters.js';
import { suggestVariance } from './scales.js';
import type { ColumnOptions } from './stationary.js';
import type { CovarianceFunction } from './terms.js';

export interface CustomOptions<Name extends string = string> extends ColumnOptions {
  /** A saved model records this in place of the function, and `loadModel` asks for it back. */
  name: string;
  covariance: CovarianceFunction<Name>;
  /** Each needs a starting value, and is positive unless its `min` is below 0. */
  parameters?: Readonly<Record<Name, Hyperparameter>>;
}

const checkOptions = check.options({
  name: check.text,
  covariance: check.callback<CovarianceFunction>(),
  parameters: check.expect<Record<string, unknown>>('an object', check.isRecord),
  columns: checkColumns,
});

/** With no formula to go on, the bounds and the prior are centred on the starting value. */
export function readParameter(
  given: unknown,
  name: string,
): [Spec, { domain: Domain; shape: Shape; suggest: () => Suggestion }] {
  const domain = check.isRecord(given) && (given.min as number) < 0 ? 'real' : 'positive';
  const spec = hyperparameter(domain, 2)(given, name);
  if (spec.value === undefined) throw invalidOption(`${name} needs a starting value.`);
  const { data, shape } = fromPlain(spec.value);
  const value = [...data];
  const unbounded = {
    value,
    unit: value.map((x) => Math.abs(x) || 1),
    below: Infinity,
    above: Infinity,
    spread: Infinity,
  };
  return [spec, { domain, shape, suggest: () => (domain === 'real' ? unbounded : suggestVariance(value)) }];
}

/** Your own kernel, written with `matheron/tensor`. Large matrices are evaluated in blocks of rows. */
export function custom<Name extends string>(options: CustomOptions<Name>): Kernel {
  const { name, covariance, parameters = {}, columns } = checkOptions(options, 'custom');
  if (!name || !covariance) throw invalidOption('kernels.custom needs a name and a covariance function.');
  const specs: Record<string, Spec> = {};
  const rules: Record<string, ParameterRule> = {};
  for (const [key, given] of Object.entries(parameters)) {
    const [spec, rule] = readParameter(given, `custom.parameters.${key}`);
    specs[key] = spec;
    rules[key] = { ...rule, shape: () => rule.shape };
  }
  return new Leaf(
    {
      type: 'custom',
      settings: { name },
      functions: { [name]: covariance },
      nestedIn: 'parameters',
      complexity: { factors: 0, terms: 1 },
      rules,
      expand(values, { raw }) {
        const evaluate = (a: Tensor, b: Tensor): Tensor => {
          const type = { dtype: a.dtype, shape: [a.shape[0], b.shape[0]] };
          return checkTypes([covariance(raw(a), raw(b), values)], [type], `The result of the kernel '${name}'`)[0];
        };
        return [{ weight: full([], 1), factors: [{ evaluate }] }];
      },
    },
    new OwnParameters('custom', rules, specs, columns),
  );
}
