// Which model suits a data set, and how to fit it. The sizes follow docs/guides/many-rows.md.

import { sizeOf } from '../../data/shape.js';
import { count } from '../../data/words.js';
import { invalidOption } from '../../errors.js';
import type { Model } from '../../gp/model.js';
import type { FitOptions, SolverSettings } from '../../gp/options.js';
import { likelihoods } from '../../likelihoods/index.js';
import { familyOf, fitNamed, type ModelClass } from '../../models/classes.js';
import { HighOrderGP } from '../../models/fields/high-order/high-order-gp.js';
import { CollaborativeGP } from '../../models/multi-output/collaborative/collaborative-gp.js';
import { MultiTaskGP } from '../../models/multi-output/multi-task/multi-task-gp.js';
import { GPClassifier } from '../../models/single/classifier/classifier.js';
import { GaussianProcess } from '../../models/single/exact/gaussian-process.js';
import { GridGP } from '../../models/single/grid/grid-gp.js';
import { SparseGP } from '../../models/single/sparse/sparse-gp.js';
import { VariationalGP } from '../../models/single/variational/variational-gp.js';
import type { Dataset } from '../data/dataset.js';
import { inputsOf } from '../data/encode.js';
import { readKernel } from './kernel-formula.js';

/** The most rows, or for several targets observations, that `auto` gives to each model. */
const MOST = { exact: 10_000, cglb: 50_000, sparse: 150_000, classifier: 20_000, multiTask: 10_000 };
/** A complete table of this many rows is cheap however many targets it has. */
const KRONECKER_ROWS = 4000;
const GRID_COLUMNS = 2;

const TARGETS = {
  number: 'one target of numbers',
  classes: 'a target of classes',
  several: 'several targets',
  field: 'a field in a .npy file',
} as const;

interface Family {
  readonly Class: ModelClass;
  readonly targets: readonly (keyof typeof TARGETS)[];
  readonly hasSolver?: boolean;
  /** The targets as the class takes them, and any options that the data call for. */
  adapt?(data: Dataset): { y?: unknown; options?: object };
}

/** By the value of `--model`. */
const FAMILIES = {
  exact: { Class: GaussianProcess, targets: ['number'], hasSolver: true },
  sparse: {
    Class: SparseGP,
    targets: ['number'],
    adapt: ({ X }) => ({ options: { method: X.shape[0] > MOST.cglb ? 'sgpr' : 'cglb' } }),
  },
  grid: { Class: GridGP, targets: ['number'] },
  variational: {
    Class: VariationalGP,
    targets: ['number', 'classes'],
    adapt: ({ schema: { classes } }) => ({
      options: {
        likelihood:
          classes && (classes.length > 2 ? likelihoods.softmax({ classes: classes.length }) : likelihoods.bernoulli()),
      },
    }),
  },
  classifier: {
    Class: GPClassifier,
    targets: ['classes'],
    hasSolver: true,
    adapt: ({ Y, schema: { classes = [] } }) => ({ y: Array.from(Y.data, (k) => classes[k]) }),
  },
  'multi-task': { Class: MultiTaskGP, targets: ['several'], hasSolver: true },
  collaborative: { Class: CollaborativeGP, targets: ['several'] },
  'high-order': { Class: HighOrderGP, targets: ['field'] },
} satisfies Record<string, Family>;

type ModelName = keyof typeof FAMILIES;

export const MODEL_NAMES = Object.keys(FAMILIES) as ModelName[];

export interface ModelFlags {
  model?: ModelName | 'auto';
  kernel?: string;
  solver?: SolverSettings['method'];
  seed?: number;
}

export interface Choice {
  readonly name: ModelName;
  /** The library's class. */
  readonly type: string;
  readonly reason: string;
  /** Fits these rows, or any others under the same schema. */
  fit(data: Dataset, onProgress?: FitOptions['onProgress']): Promise<Model>;
}

function targetOf({ schema: { classes, targets, field } }: Dataset): keyof typeof TARGETS {
  if (field?.length) return 'field';
  return classes ? 'classes' : targets ? 'several' : 'number';
}

/** A solver is an option of the exact models, so asking for one keeps to them at any size. */
function automatic(data: Dataset, exactly: boolean): [ModelName, reason: string] {
  const { X, Y, schema } = data;
  const [n, d] = X.shape;
  const [rows, { classes = [], targets = [], field = [] }] = [count(n, 'row'), schema];
  const few = exactly ? '--solver asks for an exact model' : `an exact model can take ${rows}`;
  const many = `${rows} would make an exact model slow`;
  switch (targetOf(data)) {
    case 'field':
      return ['high-order', `each row's target is a field of ${field.join(' × ')} = ${count(sizeOf(field), 'value')}`];
    case 'classes': {
      const what = `the target has ${classes.length} classes`;
      return exactly || n <= MOST.classifier ? ['classifier', what] : ['variational', `${what}, and ${many}`];
    }
    case 'several': {
      const seen = Y.data.reduce((sum, value) => sum + Number(!Number.isNaN(value)), 0);
      const gaps = Y.data.length - seen;
      const what = `${targets.length} targets${gaps > 0 ? `, with ${count(gaps, 'gap')},` : ''} can inform each other`;
      const small = exactly || seen <= MOST.multiTask || (gaps === 0 && n <= KRONECKER_ROWS);
      return small ? ['multi-task', what] : ['collaborative', `${what}, and ${many}`];
    }
    default:
      if (exactly || n <= MOST.exact) return ['exact', `the target is a number, and ${few}`];
      if (d <= GRID_COLUMNS) return ['grid', `${many}, and a grid can cover ${count(d, 'column')}`];
      return n <= MOST.sparse ? ['sparse', many] : ['variational', `${rows} call for minibatches`];
  }
}

export function chooseModel(data: Dataset, { model = 'auto', kernel, solver, seed }: ModelFlags): Choice {
  const [name, reason] = model === 'auto' ? automatic(data, solver !== undefined) : [model, '--model asks for it'];
  const family: Family = FAMILIES[name];
  const target = targetOf(data);
  if (!family.targets.includes(target)) {
    const suited = MODEL_NAMES.filter((other) => (FAMILIES[other] as Family).targets.includes(target));
    throw invalidOption(`--model ${name} cannot fit ${TARGETS[target]}. Use ${suited.join(' or ')}.`);
  }
  if (solver && !family.hasSolver) throw invalidOption(`--solver does not apply to the ${name} model. Leave it out.`);
  const options = {
    seed,
    kernel: kernel === undefined ? undefined : readKernel(kernel, inputsOf(data.schema)),
    ...(solver && { solver }),
  };
  const { type } = familyOf(family.Class);
  return {
    name,
    type,
    reason,
    async fit(rows, onProgress) {
      const { y = rows.Y, options: own } = family.adapt?.(rows) ?? {};
      const fitted = await fitNamed(type, [rows.X, y], { ...options, ...own, onProgress });
      fitted.table = rows.schema;
      return fitted;
    },
  };
}
