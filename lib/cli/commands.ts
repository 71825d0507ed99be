import { resolve } from 'node:path';
import { describe, invalidInput, invalidOption } from '../errors.js';
import { GaussianProcess } from '../gp/exact/gaussian-process.js';
import type { SolverSettings } from '../gp/options.js';
import type { TableSchema } from '../io/model-file.js';
import { loadModel } from '../load-model.js';
import type { PlainValue } from '../optim/hyperparameter.js';
import { formatCsv, numericColumns, readTable } from './csv.js';

export interface FitFlags {
  target: string;
  out: string;
  solver?: SolverSettings['method'];
  seed?: number;
}

function warn(warnings: readonly string[]): void {
  for (const warning of warnings) console.error(`warning: ${warning}`);
}

export async function fit(path: string, { target, out, solver, seed }: FitFlags): Promise<void> {
  if (resolve(out) === resolve(path))
    throw invalidOption(`--out would overwrite the data in ${path}. Name another file.`);
  const table = await readTable(path);
  const y = numericColumns(table, [target]);
  const inputs = table.header.filter((name) => name !== target);
  if (inputs.length === 0)
    throw invalidInput(`${path} has only the column ${describe(target)}. Add columns to predict it from.`);
  const gp = await GaussianProcess.fit(numericColumns(table, inputs), y, { solver, seed });
  gp.table = { inputs, target };
  await gp.save(out);
  warn(gp.report.warnings);
  console.log(
    `Fitted ${target} from ${inputs.length} columns and ${table.rows.length} rows. Saved the model to ${out}.`,
  );
}

/** A model saved by a program has no column names, so it takes a file's columns in order. */
function schemaOf(gp: GaussianProcess, header: readonly string[]): TableSchema {
  return gp.table ?? { inputs: header, target: 'y' };
}

export async function predict(modelPath: string, path: string): Promise<void> {
  const gp = await loadModel(modelPath);
  const table = await readTable(path);
  const { inputs, target } = schemaOf(gp, table.header);
  const noise = typeof gp.hyperparameters.noise === 'number';
  const { mean, variance, report } = await gp.predict(numericColumns(table, inputs), { noise });
  warn(gp.report.warnings);
  if (!noise) warn(['Each training row had its own noise, so the standard deviations leave noise out.']);
  if (report?.converged === false) warn(['A solve stopped short, so the standard deviations are overstated.']);
  const rows = table.rows.map(({ cells }, i) => [...cells, mean[i], Math.sqrt(variance[i])]);
  process.stdout.write(formatCsv([[...table.header, `${target}_mean`, `${target}_sd`], ...rows]));
}

function formatValue(value: PlainValue): string {
  return typeof value === 'number' ? String(Number(value.toPrecision(6))) : `[${value.map(formatValue).join(', ')}]`;
}

export async function info(modelPath: string): Promise<void> {
  const gp = await loadModel(modelPath);
  const { kernel, noise, mean } = gp.hyperparameters;
  const { solver, likelihood, warnings } = gp.report;
  const lines = [
    ['model', 'GaussianProcess'],
    ...(gp.table
      ? [
          ['target', gp.table.target],
          ['inputs', gp.table.inputs.join(', ')],
        ]
      : []),
    ['kernel', `${kernel}`],
    ...Object.entries(kernel.parameters).map(([name, value]) => [`  ${name}`, formatValue(value)]),
    ['noise variance', typeof noise === 'number' ? formatValue(noise) : 'known for each row'],
    ['prior mean', formatValue(mean)],
    ['log marginal likelihood', `${formatValue(gp.logMarginalLikelihood)} (${likelihood})`],
    ['solver', solver],
    ...warnings.map((warning) => ['warning', warning]),
  ];
  const width = Math.max(...lines.map(([label]) => label.length)) + 2;
  for (const [label, value] of lines) console.log(label.padEnd(width) + value);
}
