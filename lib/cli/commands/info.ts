import { aligned, percent, rounded } from '../../data/words.js';
import type { Model } from '../../gp/model.js';
import type { Kernel } from '../../kernels/kernel.js';
import { Likelihood } from '../../likelihoods/likelihood.js';
import { MultiTaskGP } from '../../models/multi-output/multi-task/multi-task-gp.js';
import type { PlainValue } from '../../optim/hyperparameter.js';
import { importance } from '../../table/explain.js';
import { targetsOf } from '../../table/inputs.js';
import { describeChoices, describeColumns } from '../describe.js';
import { printResult } from '../output.js';
import { openModel, type TableFlags } from '../tables.js';
import { inFlags, warn } from '../terminal.js';

/** The hyperparameters that several models have. */
interface Common {
  readonly kernel?: Kernel | readonly Kernel[];
  readonly shared?: readonly { readonly kernel: Kernel }[];
  readonly likelihood?: unknown;
  readonly noise?: number | ArrayLike<number>;
  readonly mean?: number | ArrayLike<number>;
}

/** JSON has them all. */
const MOST_LISTED = 15;

function formatValue(value: PlainValue): string {
  return typeof value === 'number' ? rounded(value) : `[${value.map(formatValue).join(', ')}]`;
}

function hyperparametersOf(model: Model) {
  const {
    kernel = [],
    shared = [],
    likelihood,
    noise,
    mean,
  }: Common = (model as { hyperparameters?: Common }).hyperparameters ?? {};
  const plain = (value: Common['noise']) => (typeof value === 'object' ? Array.from(value) : value);
  const named = (part: Kernel | Likelihood) => ({ formula: `${part}`, parameters: part.parameters });
  // A list is of the outputs' noise if their means are a list too, and otherwise of the rows'.
  const byRow = typeof noise === 'object' && typeof mean !== 'object';
  return {
    kernels: [kernel, shared.map((process) => process.kernel)].flat().map(named),
    likelihood: likelihood instanceof Likelihood ? named(likelihood) : undefined,
    noise: byRow ? 'known for each row' : plain(noise),
    mean: plain(mean),
  };
}

/** The correlations between targets, if the model learns them as such. */
export function correlationsOf(model: Model): number[][] | undefined {
  if (!(model instanceof MultiTaskGP)) return undefined;
  const { data, shape } = model.correlations;
  return Array.from({ length: shape[0] }, (_, i) => [...data.subarray(i * shape[0], (i + 1) * shape[0])]);
}

export async function info(path: string, flags: TableFlags): Promise<void> {
  const { fitted, report } = await openModel(path, flags);
  const { model, type, points } = fitted;
  const { table, logMarginalLikelihood } = model;
  const { calibrations: _, ...schema } = fitted.schema;
  const [{ classes, choices = [] }, correlations] = [schema, correlationsOf(model)];
  const targets = targetsOf(schema);
  const hyperparameters = hyperparametersOf(model);
  const { kernels, likelihood, noise, mean } = hyperparameters;
  const relevance = (points ? await importance(fitted, { warn }) : []).map(([column, share]) => ({ column, share }));

  const searched = choices.length > 0 && !choices[0].choice.includes('model:');
  const part = (label: string, { formula, parameters }: (typeof kernels)[number]) => [
    [label, formula],
    // A search's values are of features, and mean little on their own.
    ...Object.entries(searched ? {} : parameters).map(([name, value]) => [`  ${name}`, formatValue(value)]),
  ];
  const facts = [
    ['model', type],
    ['target', table && targets.join(', ')],
    [
      'inputs',
      table && table.inputs.slice(0, MOST_LISTED).join(', ') + (table.inputs.length > MOST_LISTED ? ', …' : ''),
    ],
    ['classes', classes?.join(', ')],
    ['field', schema.field?.join(' × ')],
    ...kernels.flatMap((kernel) => part('kernel', kernel)),
    ...(likelihood ? part('likelihood', likelihood) : []),
    ['noise variance', noise === undefined || typeof noise === 'string' ? noise : formatValue(noise)],
    ['prior mean', mean === undefined ? mean : formatValue(mean)],
    ['log marginal likelihood', `${formatValue(logMarginalLikelihood)} (${report.likelihood})`],
    ['solver', report.solver],
    ...report.warnings.map((warning) => ['warning', inFlags(warning)]),
  ].filter((fact): fact is string[] => fact[1] !== undefined);

  const shares = relevance
    .slice(0, MOST_LISTED)
    .map(({ column, share }) => [column, percent(share).padStart(6), '█'.repeat(Math.round(30 * share))]);
  const matrix = correlations?.map((row, i) => [targets[i], ...row.map((value) => value.toFixed(2).padStart(5))]);
  const blocks = [
    aligned(facts),
    [...describeColumns(schema), ...(choices.length > 0 ? ['The search chose:', ...describeChoices(choices)] : [])],
    shares.length > 0 ? aligned([['column', 'relevance', ''], ...shares]) : [],
    matrix ? aligned([['correlation', ...targets], ...matrix]) : [],
  ];
  printResult(
    flags,
    { model: type, ...schema, targets, hyperparameters, logMarginalLikelihood, report, relevance, correlations },
    blocks.flatMap((lines, k) => (k > 0 && lines.length > 0 ? ['', ...lines.map((line) => line.trimEnd())] : lines)),
  );
}
