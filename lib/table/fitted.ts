// A model with its table: what turns records into its points, and its beliefs into outcomes.

import type { HostArray, Shaped } from '../data/arrays.js';
import { DAY_MS } from '../data/cells/dates.js';
import { CellReader, type SpellingSettings } from '../data/cells/reader.js';
import type { Records } from '../data/records.js';
import type { TableSchema } from '../data/schema.js';
import { rounded } from '../data/words.js';
import { describe } from '../errors.js';
import type { Model } from '../gp/model.js';
import { GPClassifier } from '../models/single/classifier/classifier.js';
import { GaussianProcess } from '../models/single/exact/gaussian-process.js';
import type { PlainWarp } from '../transforms/transform.js';
import { type Forecast, forecast, Marginaliser } from './forecast.js';
import { columnAt, type Examples, gapIn, type Input, inputsOf, pointsOf, readColumns, rowsWithGaps } from './inputs.js';
import type { Settings } from './options.js';
import { NO_WARP, Outcome } from './outcome.js';

/** A value is far if it is beyond the training rows' by this share of their range. */
const FAR = 0.5;

/** Some records as points. */
export interface Encoded {
  readonly X: Shaped;
  /** The rows that have a gap which the model has no way to take. */
  readonly gaps: ReadonlySet<number>;
  /** By row: what makes its prediction doubtful. */
  readonly doubts: ReadonlyMap<number, string[]>;
}

/** Says so if a value is far from an input's range. A longitude is measured the shorter way round. */
function farFrom({ name, kind, range }: Input, value: number, wraps: boolean): string | undefined {
  if (!range) return undefined;
  const [low, high] = range;
  const offset = value - (low + high) / 2;
  const distance = Math.abs(wraps ? offset - 360 * Math.round(offset / 360) : offset);
  if (!(distance > (0.5 + FAR) * (high - low))) return undefined;
  const show = (x: number) => (kind === 'date' ? new Date(x * DAY_MS).toJSON()?.slice(0, 10) : rounded(x));
  return `${describe(name)} is ${show(value)}, far outside the training rows' ${show(low)} to ${show(high)}.`;
}

function asShaped(array?: HostArray): Shaped | undefined {
  return (
    array && {
      data: array.data instanceof Float64Array ? array.data : Float64Array.from(array.data),
      shape: [...array.shape],
    }
  );
}

/** A model that a program fitted has no names, so its inputs are x1, x2, … and its targets y, or y1, y2, … */
function unnamedSchema(model: Model, { columns, outputs }: Model['dimensions']): TableSchema {
  const numbered = (letter: string, length: number) => Array.from({ length }, (_, j) => `${letter}${j + 1}`);
  const classes = model instanceof GPClassifier ? model.classes.map(String) : undefined;
  return {
    inputs: numbered('x', columns),
    target: 'y',
    targets: outputs.length === 1 && !classes ? numbered('y', outputs[0]) : undefined,
    field: outputs.length > 1 ? outputs : undefined,
    classes,
  };
}

export class Fitted {
  readonly model: Model;
  readonly type: string;
  readonly schema: TableSchema;
  /** Each measure has the range of its training values. */
  readonly inputs: readonly Input[];
  /** Points that are spread as the data were: the training rows or, if the model keeps none, its inducing points. */
  readonly points?: Shaped;
  readonly training?: Examples;
  readonly warp: PlainWarp;
  readonly #marginaliser?: Marginaliser;
  /** The least value of each target that has no calibration, if it is never negative. */
  readonly #floors: readonly { floor?: number }[];

  private constructor(model: Model, type: string, arrays: Readonly<Record<string, HostArray>>) {
    this.model = model;
    this.type = type;
    this.schema = model.table ?? unnamedSchema(model, model.dimensions);
    const [X, Y] = [arrays.Z ?? arrays['0.inducing'] ?? arrays.X, arrays.Y ?? arrays.y].map(asShaped);
    this.points = X;
    this.training = X && Y && X.shape[0] === Y.shape[0] ? { X, Y } : undefined;
    this.inputs = inputsOf(this.schema).map((input) => {
      if (!X || input.kind === 'category') return input;
      const values = columnAt(X, input.start);
      return { ...input, range: [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))] };
    });
    this.warp = (model instanceof GaussianProcess && model.hyperparameters.parts?.transform?.plain()) || NO_WARP;
    this.#marginaliser = X && new Marginaliser(this.inputs, X);
    this.#floors = [Y && !Y.data.some((y) => y < 0) ? { floor: 0 } : {}];
  }

  static async of(model: Model): Promise<Fitted> {
    const { type, arrays } = await model.record();
    return new Fitted(model, type, arrays);
  }

  /** The inputs under the names that some records have for them. A model with no names takes the columns in order. */
  inputsIn({ header }: Records, besides: readonly string[] = []): readonly Input[] {
    if (this.model.table || this.inputs.every(({ name }) => header.has(name))) return this.inputs;
    const taken = new Set(besides.map((name) => header.positionOf(name)));
    return inputsOf({ inputs: header.names.filter((_, j) => !taken.has(j)), target: 'y' });
  }

  /** One `reader` should take all the batches of a file. */
  encode(
    records: Records,
    settings: SpellingSettings & Pick<Settings, 'missing'>,
    reader = new CellReader(settings),
  ): Encoded {
    const { missing = this.schema.missing } = settings;
    const inputs = this.inputsIn(records);
    const values = readColumns(records, inputs, reader);
    const gaps = rowsWithGaps(records, inputs, values, missing);
    const X = pointsOf(inputs, values, missing === 'fill' || !this.points);
    const doubts = new Map<number, string[]>();
    const doubt = (row: number, text: string) => doubts.get(row)?.push(text) ?? doubts.set(row, [text]);
    const gapAt = gapIn(records);
    for (const [j, input] of inputs.entries()) {
      const wraps = input.name === this.schema.location?.[0];
      for (let i = 0; i < records.length; i++) {
        const far = farFrom(input, values[j][i], wraps);
        if (far) doubt(i, far);
        else if (!missing && Number.isNaN(X.data[i * X.shape[1] + input.start]))
          doubt(i, `In ${describe(input.name)}, ${gapAt(input, i)}, so the prediction allows for any value.`);
      }
    }
    return { X, gaps, doubts };
  }

  /** The points may have NaN for values that are not known. */
  forecast(X: Shaped, run: Pick<Settings, 'signal' | 'warn'>): Promise<Forecast> {
    const predict = (points: Shaped) => forecast(this.model, this.schema, points, run);
    return this.#marginaliser?.over(X, predict) ?? predict(X);
  }

  /** Of the value at one position in a forecast of numbers. */
  outcome({ mean, variance }: Pick<Forecast, 'mean' | 'variance'>, at: number): Outcome {
    const { calibrations = this.#floors } = this.schema;
    return new Outcome(mean[at], variance[at], this.warp, calibrations[at % calibrations.length]);
  }
}
