export { type Comparison, type Metric, type MetricOptions, metrics } from './metrics.js';
export type { OutputData, OutputTable } from './outputs.js';
