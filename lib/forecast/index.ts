export {
  type BacktestOptions,
  Forecaster,
  type ForecasterOptions,
  type ForecastOptions,
  type HorizonOptions,
  type PathOptions,
  type SeriesRowOptions,
} from './forecaster.js';
export type {
  Anomaly,
  Backtest,
  ComponentRow,
  ForecastReport,
  ForecastRow,
  SamplePaths,
  SeriesSummary,
} from './results.js';
