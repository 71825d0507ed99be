import { labelOf } from '../data/cells/names.js';
import * as check from '../data/options.js';
import { type Cell, type Records, type Rows, readRecords } from '../data/records.js';
import type { TableSchema } from '../data/schema.js';
import { disposed, invalidInput, invalidOption } from '../errors.js';
import { Model } from '../gp/model.js';
import type { Report } from '../gp/report.js';
import { type LoadOptions, loadModel } from '../models/load-model.js';
import type { RunOptions } from '../tensor/compile.js';
import { takesDevice } from '../tensor/device.js';
import { conditioned } from './condition.js';
import { readDataset, readExamples } from './dataset.js';
import { explain, importance } from './explain.js';
import { Fitted } from './fitted.js';
import { targetsOf } from './inputs.js';
import { isSearched, learn } from './learn/index.js';
import {
  FOLD_CHECKS,
  type FoldOptions,
  PREDICT_CHECKS,
  ROW_CHECKS,
  type RowOptions,
  TABLE_CHECKS,
  type TableOptions,
  type TablePredictOptions,
  withWarnings,
} from './options.js';
import {
  byOutput,
  type Explanation,
  type LabelPrediction,
  labelPrediction,
  type NumberPrediction,
  numberPredictor,
  type TableSummary,
} from './results.js';
import { type Assessment, type ClassScores, type Evaluation, type NumberScores, scoresOf } from './scores.js';
import { assessFolds, assessModel, assignFolds } from './validation.js';

/** The type of one row of an array of objects, or of an object of columns. */
export type RowOf<Table> = Table extends readonly (infer Row)[]
  ? Row
  : { [Name in keyof Table]: Table[Name] extends ArrayLike<infer Value> ? Value : never };

type NameOf<Row> = keyof Row & string;
type TargetOf<Row> = NameOf<Row> | readonly NameOf<Row>[];

/** One type for a target of numbers and another for classes. If the row's type does not say which it is, it has both. */
type ByTarget<Row, Target, OfNumbers, OfClasses> = Target extends readonly (infer Name extends string)[]
  ? Record<Name, OfNumbers>
  : 0 extends 1 & Row[Target & keyof Row]
    ? OfNumbers & OfClasses
    : [NonNullable<Row[Target & keyof Row]>] extends [number | bigint]
      ? OfNumbers
      : [NonNullable<Row[Target & keyof Row]>] extends [string | boolean]
        ? OfClasses
        : OfNumbers & OfClasses;

/** What `predict` gives for one row. */
export type TablePrediction<Row, Target> = ByTarget<
  Row,
  Target,
  NumberPrediction,
  LabelPrediction<NonNullable<Row[Target & keyof Row]>>
>;

/** What `evaluate` and `crossValidate` give. */
export type TableEvaluation<Row, Target> = ByTarget<Row, Target, Evaluation<NumberScores>, Evaluation<ClassScores>>;

/** Rows to predict, which may lack the target and have blanks. */
type Query<Row> = Rows<{ readonly [Name in keyof Row]?: Cell }>;

const checkFit = check.options(TABLE_CHECKS);
const checkValidation = check.options({ ...TABLE_CHECKS, ...FOLD_CHECKS });
const checkPredict = check.options(PREDICT_CHECKS);
const checkRows = check.options(ROW_CHECKS);

function requireTarget<Options extends Partial<TableOptions>>(options: Options, { header }: Records) {
  if (options.target !== undefined) return withWarnings(options as Options & TableOptions);
  throw invalidOption(`options.target is missing. Name one of ${header.names.slice(0, 40).map(labelOf).join(', ')}.`);
}

function evaluationOf(assessment: Assessment, schema: TableSchema): unknown {
  const scores = scoresOf(assessment, schema);
  return schema.targets ? Object.fromEntries(scores) : scores[0][1];
}

/**
 * Predictions from records, with honest intervals. It chooses a Gaussian process's features, kernel, transform, noise
 * and solver by how well they predict rows that it has held out. A model is immutable and safe to call concurrently.
 */
export class TableModel<Row = Record<string, Cell>, Target = NameOf<Row>> {
  readonly summary: TableSummary;
  /** That of the Gaussian process, with the warnings about the table. */
  readonly report: Report;
  readonly #fitted: Fitted;
  #disposed = false;

  /** `told` is what a fit knows, and a file of format 1 or a model that keeps no rows does not. */
  private constructor(
    fitted: Fitted,
    told: Partial<Pick<TableSchema, 'warnings' | 'choices'> & { rows: number }> = {},
  ) {
    const { model, type, schema, inputs, training } = fitted;
    const { warnings = [], choices = [], rows = training?.X.shape[0] } = { ...schema, ...told };
    const { classes, location = [] } = schema;
    this.#fitted = fitted;
    this.report = Object.freeze({ ...model.report, warnings: [...new Set([...warnings, ...model.report.warnings])] });
    this.summary = structuredClone({
      model: type,
      ...(rows && { rows }),
      targets: targetsOf(schema),
      ...(classes && { classes }),
      inputs: inputs.map((input) => ({
        name: input.name,
        kind: (['longitude', 'latitude'] as const)[location.indexOf(input.name)] ?? input.kind,
        ...(input.kind === 'category' && { categories: input.categories }),
      })),
      choices,
    });
  }

  /** Fits an array of objects, or an object of columns. `target` is the only option that is needed. */
  static fit<Table extends object, const Target extends TargetOf<RowOf<Table>>>(
    rows: Table,
    options: TableOptions<NameOf<RowOf<Table>>, Target>,
  ): Promise<TableModel<RowOf<Table>, Target>>;
  @takesDevice
  static async fit(rows: unknown, options: unknown): Promise<TableModel> {
    const records = readRecords(rows);
    const settings = requireTarget(checkFit(options, 'options'), records);
    const data = readDataset(records, settings, isSearched(settings));
    const { model, choices } = await learn(data, data.schema, settings);
    if (model.table?.format) model.table = { ...model.table, warnings: settings.warnings };
    return new TableModel(await Fitted.of(model), { warnings: settings.warnings, choices, rows: data.rows.length });
  }

  /** Scores each fold's predictions by a model that was chosen and fitted without it. */
  static crossValidate<Table extends object, const Target extends TargetOf<RowOf<Table>>>(
    rows: Table,
    options: TableOptions<NameOf<RowOf<Table>>, Target> & FoldOptions<NameOf<RowOf<Table>>>,
  ): Promise<TableEvaluation<RowOf<Table>, Target>>;
  @takesDevice
  static async crossValidate(rows: unknown, options: unknown): Promise<unknown> {
    const records = readRecords(rows);
    const settings = requireTarget(checkValidation(options, 'options'), records);
    const data = readDataset(records, settings, isSearched(settings));
    return evaluationOf(await assessFolds(data, assignFolds(records, data, settings), settings), data.schema);
  }

  /**
   * Opens what `save` or `matheron fit` wrote, in any release, or any other Gaussian process's file, whose columns are
   * then `x1`, `x2`, … `Row` and `Target` only say what you expect.
   */
  static async load<Row = Record<string, Cell>, Target = NameOf<Row>>(
    source: string | URL | Uint8Array | ArrayBuffer,
    options?: LoadOptions,
  ): Promise<TableModel<Row, Target>> {
    const model = await loadModel<object>(source, options);
    if (model instanceof Model) return new TableModel(await Fitted.of(model));
    throw invalidInput(
      `The file holds a ${model.constructor.name}, and not a Gaussian process. Open it with loadModel.`,
    );
  }

  /** A prediction for each row. Under `missing: 'drop'`, a row that has a gap gets null. */
  async predict(rows: Query<Row>, options?: TablePredictOptions): Promise<TablePrediction<Row, Target>[]> {
    const { fitted } = this;
    const { schema } = fitted;
    const [records, settings] = [readRecords(rows), withWarnings(checkPredict(options, 'options'))];
    if (records.length === 0) return [];
    const { X, gaps, doubts } = fitted.encode(records, settings);
    const forecast = await fitted.forecast(X, settings);
    const read = numberPredictor(fitted, settings.level, settings.quantiles);
    const general = [...settings.warnings];
    const results = byOutput(schema, records.length, (row, at) => {
      const result = schema.classes ? labelPrediction(schema, forecast, row) : read(forecast, at);
      const warnings = general.concat(doubts.get(row) ?? []);
      return warnings.length > 0 ? Object.assign(result, { warnings }) : result;
    });
    if (settings.onWarning) for (const warning of new Set([...doubts.values()].flat())) settings.onWarning(warning);
    const dropping = (settings.missing ?? schema.missing) === 'drop';
    return (dropping ? results.map((result, row) => (gaps.has(row) ? null : result)) : results) as TablePrediction<
      Row,
      Target
    >[];
  }

  /** What each column adds to each row's prediction, beside the average one. */
  async explain(
    rows: Query<Row>,
    options?: RowOptions,
  ): Promise<(Target extends readonly (infer Name extends string)[] ? Record<Name, Explanation> : Explanation)[]> {
    const { fitted } = this;
    const [records, settings] = [readRecords(rows), withWarnings(checkRows(options, 'options'))];
    return (records.length > 0 ? explain(fitted, fitted.encode(records, settings).X, settings) : []) as never;
  }

  /** Each input's share in how the predictions vary. They add up to 1, unless nothing varies. */
  async importance(options?: RunOptions): Promise<Record<string, number>> {
    return Object.fromEntries(await importance(this.fitted, withWarnings(check.runOptions(options, 'options'))));
  }

  /** Scores the predictions of rows that have their targets. */
  async evaluate(rows: Query<Row>, options?: RowOptions): Promise<TableEvaluation<Row, Target>> {
    const { fitted } = this;
    const [records, settings] = [readRecords(rows), withWarnings(checkRows(options, 'options'))];
    const examples = readExamples(records, fitted.schema, fitted.inputsIn(records, targetsOf(fitted.schema)), settings);
    return evaluationOf(await assessModel(fitted, examples, settings), fitted.schema) as TableEvaluation<Row, Target>;
  }

  /** A new model that has also seen these rows, and any new categories in them, with the same choices. */
  async condition(rows: Query<Row>, options?: RowOptions): Promise<TableModel<Row, Target>> {
    const { fitted: before } = this;
    const [records, settings] = [readRecords(rows), withWarnings(checkRows(options, 'options'))];
    const fitted = await conditioned(before, records, settings);
    return new TableModel(fitted, { warnings: [...(fitted.schema.warnings ?? []), ...settings.warnings] });
  }

  /** Writes a file that `TableModel.load` and the command line open. An existing one is replaced whole or not at all. */
  save(path: string | URL): Promise<void> {
    return this.#fitted.model.save(path);
  }

  /** The bytes that `save` would write. */
  toBytes(): Promise<Uint8Array> {
    return this.#fitted.model.toBytes();
  }

  /** Frees native memory without waiting for garbage collection. Later calls reject with `DISPOSED`. */
  dispose(): void {
    this.#disposed = true;
    this.#fitted.model.dispose();
  }

  /** @internal */
  get fitted(): Fitted {
    if (this.#disposed) throw disposed('model');
    return this.#fitted;
  }
}
