import * as check from '../../data/options.js';

/** The options of `learners.hpGp`. */
export interface HpGpOptions {
  /** The linear and convolution layers whose weights are generated, by name; by default the first. */
  layers?: readonly string[];
  /** Inducing points for each factor; 16 by default. */
  inducing?: number;
  /** `rbf` by default. `cosine` is the cosine of the angle between two inputs. */
  kernel?: 'rbf' | 'linear' | 'cosine' | 'rationalQuadratic' | 'matern12';
  /** Whether a factor's coordinates have one full covariance of q(u), `shared` by default, or one each. */
  covariance?: 'shared' | 'separate';
  /** Whether weights are drawn for the whole `episode`, as by default, or for each `input`. */
  pooling?: 'episode' | 'input';
  /** What the Gaussian weights go through: a `flow` by default, or a plain `mlp`. */
  transform?: 'flow' | 'mlp';
  /** The flow's layers, from 0 to 3; 2 by default. */
  flows?: number;
  /** `kan` by default. */
  conditioner?: 'kan' | 'mlp' | 'convolution' | 'attention';
  /** A conditioner's hidden width over its inputs; 1 by default. */
  hidden?: number;
  /** Whether the flow takes all of a layer's weights as one vector. By default it takes each input's alike. */
  flatten?: boolean;
  /** How feature maps are pooled for the GPs; by their `average` by default. */
  reduction?: 'average' | 'max';
  /** Their height, width and channels each shrink to this power of themselves; 0.5 by default. */
  rescaling?: number;
  /** How many episodes the training data amounts to, by which the KL term is divided; 10,000 by default. */
  episodes?: number;
  /** Draws of the weights in a prediction; 32 by default. */
  samples?: number;
}

export type Settings = Required<Omit<HpGpOptions, 'layers'>>;

export const DEFAULTS: Settings = {
  inducing: 16,
  kernel: 'rbf',
  covariance: 'shared',
  pooling: 'episode',
  transform: 'flow',
  flows: 2,
  conditioner: 'kan',
  hidden: 1,
  flatten: false,
  reduction: 'average',
  rescaling: 0.5,
  episodes: 10_000,
  samples: 32,
};

const upTo = (most: number) =>
  check.expect<number>(`a positive number up to ${most}`, (x) => typeof x === 'number' && x > 0 && x <= most);

export const checkOptions = check.options({
  layers: check.expect<string[]>(
    "a list of layers' names, such as ['0', '1']",
    (value) => Array.isArray(value) && value.length > 0 && value.every((name) => typeof name === 'string'),
  ),
  inducing: check.integer(1, 2048),
  kernel: check.oneOf('rbf', 'linear', 'cosine', 'rationalQuadratic', 'matern12'),
  covariance: check.oneOf('shared', 'separate'),
  pooling: check.oneOf('episode', 'input'),
  transform: check.oneOf('flow', 'mlp'),
  flows: check.integer(0, 3),
  conditioner: check.oneOf('kan', 'mlp', 'convolution', 'attention'),
  hidden: upTo(16),
  flatten: check.boolean,
  reduction: check.oneOf('average', 'max'),
  rescaling: upTo(1),
  episodes: check.positive,
  samples: check.integer(2, 2 ** 16),
});
