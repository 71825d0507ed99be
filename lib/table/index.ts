export type { Cell, Columns, Rows } from '../data/records.js';
export type { Choice as ModelChoice } from '../data/schema.js';
export type { FoldOptions, RowOptions, TableOptions, TablePredictOptions } from './options.js';
export type { Explanation, LabelPrediction, NumberPrediction, TableSummary } from './results.js';
export type { ClassScores, Evaluation, NumberScores } from './scores.js';
export { type RowOf, type TableEvaluation, TableModel, type TablePrediction } from './table-model.js';
