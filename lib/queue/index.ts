/** Many machines: fleets of fits, cross-validation, and an executor and workers on BullMQ and Redis. */

export type { Executor, ExecutorOptions } from '../jobs/executor.js';
export { inProcess } from '../jobs/in-process.js';
export type { TlsOptions } from '../jobs/tls.js';
export type { ModelClass, ModelOf, OptionsOf } from '../models/classes.js';
export { type CrossValidation, type CrossValidationOptions, crossValidate } from '../models/cross-validation.js';
export { type ConnectOptions, connect } from './connect.js';
export { type Fit, type FleetOptions, fitMany } from './fleet.js';
export { type QueueWorker, startWorker, type WorkerEvent, type WorkerOptions } from './worker.js';
