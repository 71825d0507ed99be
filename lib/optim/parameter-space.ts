import type { Shaped } from '../data/arrays.js';
import { stopGradient } from '../tensor/primitives/aliases.js';
import { tensor } from '../tensor/primitives/constants.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Parameter } from './hyperparameter.js';
import { logDensity } from './priors.js';

/** Values by the name of their parameter. */
export type Values<T> = Readonly<Record<string, T>>;

export function traceValues(values: Values<Shaped>): Values<Tensor> {
  return Object.fromEntries(Object.entries(values).map(([name, value]) => [name, tensor(value)]));
}

/** A stochastic optimiser hovers within this distance of a bound that holds it. */
const RESTING = 0.01;

/** A candidate value of one parameter. */
export interface Candidate {
  readonly parameter: Parameter;
  /** 1 at that parameter's coordinates, and θ there. */
  readonly mask: Float64Array;
  readonly theta: Float64Array;
}

/**
 * The free parameters as one vector θ, which is 0 at their starting values: a value is
 * start·exp(unit·θ), or start + unit·θ. An optimiser therefore sees the same problem in any units.
 */
export class ParameterSpace {
  readonly size: number;
  readonly lower: Float64Array;
  readonly upper: Float64Array;
  /** 1 where smaller starting values are worth trying. */
  readonly explore: Float64Array;
  readonly parameters: readonly Parameter[];
  readonly #free: readonly Parameter[];
  readonly #offsets = new Map<Parameter, number>();

  constructor(parameters: readonly Parameter[]) {
    this.parameters = parameters;
    this.#free = parameters.filter(({ fixed }) => !fixed);
    this.size = 0;
    for (const parameter of this.#free) {
      this.#offsets.set(parameter, this.size);
      this.size += parameter.start.data.length;
    }
    this.lower = this.#coordinates(({ lower }) => lower);
    this.upper = this.#coordinates(({ upper }) => upper);
    this.explore = this.#each(({ explore }) => Number(explore));
  }

  /** 1 at the coordinates of the named parameter, or of those that pass a test. */
  indicator(which: string | ((parameter: Parameter) => boolean)): Float64Array {
    return this.#each((parameter) => Number(typeof which === 'string' ? parameter.name === which : which(parameter)));
  }

  /** Each parameter's, best first. */
  candidates(): Candidate[][] {
    return this.#free
      .filter(({ candidates }) => candidates)
      .map((parameter) => {
        const mask = this.indicator(parameter.name);
        return (parameter.candidates ?? []).map((values) => ({
          parameter,
          mask,
          theta: this.#coordinates((other) => (other === parameter ? values : other.centre)),
        }));
      });
  }

  /** For each free parameter with bounds of the user's, the one that it rests on at θ, if any. */
  boundsReached(theta: Float64Array): Values<{ side: 'min' | 'max'; value: number } | undefined> {
    const entries = this.#free.flatMap((parameter) => {
      const [{ name, limits, unit }, offset] = [parameter, this.#offsets.get(parameter) as number];
      const restsOn = (bounds: Float64Array) =>
        unit.some((_, i) => Math.abs(theta[offset + i] - bounds[offset + i]) < RESTING);
      const side = (['min', 'max'] as const).find(
        (each) => limits?.[each] !== undefined && restsOn(each === 'min' ? this.lower : this.upper),
      );
      return limits ? [[name, side && { side, value: limits[side] }]] : [];
    });
    return Object.fromEntries(entries);
  }

  /** Every parameter's value at θ. */
  decode(theta: Float64Array): Values<Shaped> {
    return this.#byName((parameter, offset) => {
      const { start, unit, logarithmic } = parameter;
      if (offset === undefined) return start;
      const steps = unit.map((length, i) => length * theta[offset + i]);
      return { ...start, data: start.data.map((x, i) => (logarithmic ? x * Math.exp(steps[i]) : x + steps[i])) };
    });
  }

  /** As `decode`, traced. */
  trace(theta: Tensor): Values<Tensor> {
    const stepsIf = (wanted: boolean) =>
      theta.mul(tensor(this.#each(({ unit, logarithmic }, i) => (logarithmic === wanted ? unit[i] : 0))));
    const all = tensor(this.#each(({ start }, i) => start.data[i]))
      .mul(stepsIf(true).exp())
      .add(stepsIf(false));
    return this.#byName(({ start, unit }, offset) =>
      offset === undefined ? tensor(start) : all.slice(offset, offset + unit.length).reshape(start.shape),
    );
  }

  /** The log prior density at θ, up to a constant. */
  logPrior(theta: Tensor): Tensor {
    const [low, high] = [Math.min, Math.max].map((outermost) =>
      tensor(
        this.#coordinates(({ centre, candidates = [] }) =>
          centre.map((x, i) => outermost(x, ...candidates.map((values) => values[i]))),
        ),
      ),
    );
    const nearest = this.#free.some(({ candidates }) => candidates)
      ? stopGradient(theta.maximum(low).minimum(high))
      : low;
    const weight = tensor(this.#each(({ prior, unit }, i) => (typeof prior === 'number' ? unit[i] / prior : 0)));
    const values = this.trace(theta);
    return this.#free.reduce(
      (sum, { name, prior }) =>
        typeof prior === 'number' || prior.type === 'flat' ? sum : sum.add(logDensity(prior, values[name])),
      theta.sub(nearest).mul(weight).square().sum().mul(-0.5),
    );
  }

  #byName<T>(value: (parameter: Parameter, offset: number | undefined) => T): Values<T> {
    return Object.fromEntries(this.parameters.map((p) => [p.name, value(p, this.#offsets.get(p))]));
  }

  #each(entry: (parameter: Parameter, i: number) => number): Float64Array {
    return Float64Array.from(this.#free.flatMap((parameter) => parameter.unit.map((_, i) => entry(parameter, i))));
  }

  /** The θ of points on the parameters' learning scales. */
  #coordinates(point: (parameter: Parameter) => readonly number[]): Float64Array {
    const coordinates = this.#free.flatMap((parameter) => {
      const [{ start, unit, logarithmic }, values] = [parameter, point(parameter)];
      return unit.map((length, i) => (values[i] - (logarithmic ? Math.log(start.data[i]) : start.data[i])) / length);
    });
    return Float64Array.from(coordinates);
  }
}
