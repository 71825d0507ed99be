// Wilson, Hu, Salakhutdinov and Xing, "Deep Kernel Learning".

import type { Shaped } from '../data/arrays.js';
import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import { checkNetwork, type Network } from '../nn/network.js';
import {
  type Hyperparameter,
  hyperparameter,
  type Parameter,
  type PlainValue,
  type Spec,
  type Suggestion,
} from '../optim/hyperparameter.js';
import type { Values } from '../optim/parameter-space.js';
import { stopGradient } from '../tensor/primitives/aliases.js';
import type { Tensor } from '../tensor/tensor.js';
import { type Complexity, checkKernel, Kernel, type KernelDescription } from './kernel.js';
import { checkColumns, OwnParameters, type ParameterRule } from './own-parameters.js';
import type { Scales } from './scales.js';
import { type ColumnOptions, rbf } from './stationary.js';
import { type Term, throughMap } from './terms.js';

export interface DeepOptions extends ColumnOptions {
  /** From `matheron/nn`. It sees the columns standardised by the training data. */
  network: Network;
  /** The kernel of the network's outputs; `rbf()` by default. */
  kernel?: Kernel;
  /** Weights by name, in place of random ones, and the inputs' `centre` and `spread`. */
  parameters?: Readonly<Record<string, Hyperparameter>>;
}

/** The default prior's standard deviation for a weight, as a multiple of its starting range. */
const WEIGHT_SPREAD = 2;
/** About that of a new network's outputs. */
const FEATURE_SPREAD = 0.25;

const checkOptions = check.options({
  network: checkNetwork,
  kernel: checkKernel,
  parameters: check.expect<Record<string, unknown>>('an object', check.isRecord),
  columns: checkColumns,
});

function unbounded(value: readonly number[], unit: number): Suggestion {
  return { value, unit: [unit], below: Infinity, above: Infinity, spread: WEIGHT_SPREAD * unit };
}

function networkParameters(
  network: Network,
  given: Record<string, unknown>,
  columns?: readonly number[],
): OwnParameters {
  const statistic = (name: 'mean' | 'spread'): ParameterRule => ({
    domain: name === 'mean' ? 'real' : 'positive',
    shape(d) {
      if (d === network.inputs) return [d];
      throw invalidOption(
        `The deep kernel's network takes ${network.inputs} inputs, but is given ${d} columns. Make them agree.`,
      );
    },
    suggest: (scales) =>
      unbounded(
        scales.columns.map((column) => column[name]),
        1,
      ),
  });
  const rules: Record<string, ParameterRule> = { centre: statistic('mean'), spread: statistic('spread') };
  for (const [name, { data, shape }] of Object.entries(network.initialWeights())) {
    rules[name] = {
      domain: 'real',
      shape: () => shape,
      suggest: () => unbounded([...data], network.definition.rules[name].limit),
    };
  }
  const checks = Object.entries(rules).map(([name, { domain }]) => [name, hyperparameter(domain, 2)]);
  const specs = check.options(Object.fromEntries(checks))(given, 'deep.parameters') as Record<string, Spec>;
  for (const name of ['centre', 'spread']) specs[name] = { ...specs[name], fixed: true };
  return new OwnParameters('deep', rules, specs, columns);
}

export class DeepKernel extends Kernel {
  readonly type = 'deep';
  readonly parts: readonly [Kernel];
  readonly parameters: Values<PlainValue>;
  readonly complexity: Complexity;
  readonly network: Network;
  readonly #own: OwnParameters;

  constructor(network: Network, own: OwnParameters, kernel: Kernel) {
    super();
    this.network = network;
    this.parts = Object.freeze([kernel] as const);
    const inner = Object.entries(kernel.parameters).map(([name, value]) => [`0.${name}`, value]);
    this.parameters = Object.freeze({ ...own.given(), ...Object.fromEntries(inner) });
    this.complexity = kernel.complexity;
    this.#own = own;
    Object.freeze(this);
  }

  resolve(scales: Scales, prefix: string): Parameter[] {
    const feature = { values: scales.residuals.map(() => FEATURE_SPREAD), mean: 0, spread: FEATURE_SPREAD };
    const columns = new Array(this.network.outputs).fill(feature);
    return [...this.#own.resolve(scales, prefix), ...this.parts[0].resolve({ ...scales, columns }, `${prefix}0.`)];
  }

  /** With no data, the weights left out are the random starting ones, and the inputs stay as they are. */
  valuesFor(d: number, prefix: string): Values<Shaped> {
    const starts = { ...this.network.initialWeights(), centre: { data: Float64Array.of(0), shape: [] } };
    const missing = Object.entries(starts).filter(([name]) => !(name in this.parameters));
    return {
      ...this.#own.valuesFor(d, prefix),
      ...Object.fromEntries(missing.map(([name, value]) => [prefix + name, value])),
      ...this.parts[0].valuesFor(this.network.outputs, `${prefix}0.`),
    };
  }

  withValues(values: Values<Shaped>, prefix: string): Kernel {
    return new DeepKernel(
      this.network,
      this.#own.withValues(values, prefix),
      this.parts[0].withValues(values, `${prefix}0.`),
    );
  }

  /** The traced map from points [..., n, d] to the network's outputs. */
  featureMap(values: Values<Tensor>, prefix: string): (x: Tensor) => Tensor {
    const {
      own: { centre, spread, ...weights },
      raw,
    } = this.#own.bind(values, prefix);
    return (x) => this.network.apply(weights, raw(x).sub(centre).div(spread));
  }

  expand(values: Values<Tensor>, origin: Tensor, prefix: string): Term[] {
    const map = this.featureMap(values, prefix);
    const terms = this.parts[0].expand(values, stopGradient(map(origin.expand(0))).reshape([-1]), `${prefix}0.`);
    return throughMap(terms, map);
  }

  toJSON(): KernelDescription {
    return {
      type: 'deep',
      network: this.network.toJSON(),
      kernel: this.parts[0].toJSON(),
      ...this.#own.toOptions('parameters'),
    };
  }

  override toString(): string {
    return `deep(${this.parts[0]})`;
  }
}

/** kernel(network(x), network(x′)), with the network's weights learned as hyperparameters. */
export function deep(options: DeepOptions): Kernel {
  const { network, kernel = rbf(), parameters = {}, columns } = checkOptions(options, 'deep');
  const checked = checkNetwork(network, 'deep.network');
  return new DeepKernel(checked, networkParameters(checked, parameters, columns), kernel);
}
