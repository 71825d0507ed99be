// A class of model that is fitted as it is, with no search. The sizes follow docs/guides/many-rows.md.

import type { TableSchema } from '../../data/schema.js';
import { sizeOf } from '../../data/shape.js';
import { count } from '../../data/words.js';
import { invalidOption } from '../../errors.js';
import type { Model } from '../../gp/model.js';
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
import { type Examples, inputsOf } from '../inputs.js';
import { MODEL_NAMES, type Settings } from '../options.js';
import { readKernel } from './kernel-formula.js';
import { type Learned, runOptionsOf } from './search.js';

/** The most rows, or for several targets observations, that is given to each model. */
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
  adapt?(data: Examples & { schema: TableSchema }): { y?: unknown; options?: object };
}

/** By the value of `model`. */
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

function targetOf({ classes, targets = [], field }: TableSchema): keyof typeof TARGETS {
  if (field?.length) return 'field';
  return classes ? 'classes' : targets.length > 1 ? 'several' : 'number';
}

/** The class for some examples, by their size. A solver is an option of the exact models, so it keeps to them at any. */
export function chooseModel({ X, Y }: Examples, schema: TableSchema, exactly: boolean): [ModelName, reason: string] {
  const [n, d] = X.shape;
  const [rows, { classes = [], targets = [], field = [] }] = [count(n, 'row'), schema];
  const few = exactly ? 'options.solver asks for an exact model' : `an exact model can take ${rows}`;
  const many = `${rows} would make an exact model slow`;
  switch (targetOf(schema)) {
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

export function fitNamedModel(
  name: ModelName,
  examples: Examples,
  schema: TableSchema,
  options: object,
): Promise<Model> {
  const { Class, adapt }: Family = FAMILIES[name];
  const { y = examples.Y, options: own } = adapt?.({ ...examples, schema }) ?? {};
  return fitNamed(familyOf(Class).type, [examples.X, y], { ...options, ...own });
}

export async function learnNamed(examples: Examples, schema: TableSchema, settings: Settings): Promise<Learned> {
  const { model = 'auto', kernel, solver } = settings;
  const [name, reason] =
    model === 'auto' ? chooseModel(examples, schema, solver !== undefined) : [model, 'options.model asks for it'];
  const family: Family = FAMILIES[name];
  const target = targetOf(schema);
  if (!family.targets.includes(target)) {
    const suited = MODEL_NAMES.filter((other) => (FAMILIES[other] as Family).targets.includes(target));
    throw invalidOption(`\`model: '${name}'\` cannot fit ${TARGETS[target]}. Use ${suited.join(' or ')}.`);
  }
  if (solver && !family.hasSolver)
    throw invalidOption(`options.solver does not apply to the ${name} model. Leave it out.`);
  const options = {
    ...runOptionsOf(settings),
    kernel: kernel === undefined ? undefined : readKernel(kernel, inputsOf(schema)),
    ...(solver && { solver }),
    ...(name === 'exact' && { executor: settings.executor }),
  };
  return {
    model: await fitNamedModel(name, examples, schema, options),
    choices: [{ choice: `\`model: '${name}'\``, reason }],
  };
}
