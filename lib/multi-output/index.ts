export type { OutputData, OutputTable } from './outputs.js';
