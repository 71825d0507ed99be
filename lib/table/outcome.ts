// The distribution of a new observation, from a model's Gaussian belief: y = T⁻¹(mean + sd·Q(z)) for a standard normal z,
// within the target's support. T is any transform, and Q is the shape that the errors of unseen rows had.
// Q is linear between and beyond the `SCORES`.

import { normalCdf, normalDensity } from '../data/normal.js';
import { type Calibration, SCORES, type Support } from '../data/schema.js';
import type { PlainWarp } from '../transforms/transform.js';

export const NO_WARP: PlainWarp = { forward: (y) => y, inverse: (z) => z, logSlope: () => 0 };

/** The trapezoid rule, which is as good as any for a Gaussian weight, and indifferent to Q's corners. */
function ruleOf(nodes: number): { scores: number[]; weights: number[] } {
  const scores = Array.from({ length: nodes }, (_, k) => (12 * k) / (nodes - 1) - 6);
  const total = scores.reduce((sum, z) => sum + normalDensity(z), 0);
  return { scores, weights: scores.map((z) => normalDensity(z) / total) };
}
const RULES = { smooth: ruleOf(49), stepped: ruleOf(401) };

/** The piece of some rising values that x is in or nearest to, and how far along it x is. */
export function pieceOf(rising: readonly number[], x: number): [piece: number, along: number] {
  let k = 0;
  while (k < rising.length - 2 && x > rising[k + 1]) k++;
  return [k, (x - rising[k]) / (rising[k + 1] - rising[k])];
}

/** What an observation says of the value before it was rounded or cut off. */
export function boundsOf(
  y: number,
  { floor = -Infinity, cap = Infinity, whole }: Support,
): [low: number, high: number] {
  const margin = whole ? 0.5 : 0;
  return [y <= floor ? -Infinity : y - margin, y >= cap ? Infinity : y + margin];
}

function blend(from: readonly number[], to: readonly number[], share: number): readonly number[] {
  return share > 0 ? from.map((value, k) => value + Math.min(1, share) * (to[k] - value)) : from;
}

export class Outcome {
  readonly #centre: number;
  readonly #spread: number;
  readonly #warp: PlainWarp;
  readonly #support: Support;
  readonly #shape: readonly number[] = SCORES;

  constructor(mean: number, variance: number, warp = NO_WARP, calibration: Partial<Calibration> = {}) {
    this.#centre = mean;
    this.#spread = Math.sqrt(variance);
    this.#warp = warp;
    this.#support = calibration;
    const { knots = [], shapes, reach = Infinity } = calibration;
    if (!shapes) return;
    const [k, along] = knots.length > 1 ? pieceOf(knots, mean) : [0, 0];
    const near = blend(shapes[k], shapes[k + 1], along);
    // Errors near the data say little of those far from it, which are sums over many scales, and so nearly Gaussian.
    const scale = Math.max(1, (near[SCORES.indexOf(2)] - near[SCORES.indexOf(-2)]) / 4);
    this.#shape =
      this.#spread > reach
        ? blend(
            near,
            SCORES.map((score) => scale * score),
            2 * (this.#spread / reach - 1),
          )
        : near;
  }

  /** The quantile at which a standard normal has this value. */
  at(score: number): number {
    const { floor = -Infinity, cap = Infinity, whole } = this.#support;
    const k = Math.min(SCORES.length - 2, Math.max(0, Math.floor(2 * score + 6)));
    const error = this.#shape[k] + 2 * (score - SCORES[k]) * (this.#shape[k + 1] - this.#shape[k]);
    const y = this.#warp.inverse(this.#centre + this.#spread * error);
    return Math.min(cap, Math.max(floor, whole ? Math.round(y) : y));
  }

  moments(): { mean: number; sd: number } {
    if (this.#shape === SCORES && this.#warp === NO_WARP) return { mean: this.#centre, sd: this.#spread };
    const { scores, weights } = this.#support.whole ? RULES.stepped : RULES.smooth;
    const median = this.at(0);
    let [shift, square] = [0, 0];
    for (let k = 0; k < scores.length; k++) {
      const distance = this.at(scores[k]) - median;
      shift += weights[k] * distance;
      square += weights[k] * distance ** 2;
    }
    return { mean: median + shift, sd: Math.sqrt(Math.max(0, square - shift ** 2)) };
  }

  /** A log probability for a count, and for a value at the floor or the cap. */
  logDensity(y: number): number {
    const [low, high] = boundsOf(y, this.#shape === SCORES ? {} : this.#support);
    if (low < high) {
      const [a, b] = [low, high].map((end) => this.#scoreOf(end)[0]);
      return Math.log(a > 0 ? normalCdf(-a) - normalCdf(-b) : normalCdf(b) - normalCdf(a));
    }
    const [score, slope] = this.#scoreOf(y);
    const density = this.#warp.logSlope(y) - Math.log(Math.sqrt(2 * Math.PI) * this.#spread * slope) - score ** 2 / 2;
    return Number.isNaN(density) ? -Infinity : density;
  }

  /** The inverse of `at`, and Q's slope there. Below a transform's domain, the score is -∞. */
  #scoreOf(y: number): [score: number, slope: number] {
    const latent = Number.isFinite(y) ? this.#warp.forward(y) : y;
    const [k, along] = pieceOf(
      this.#shape,
      ((Number.isNaN(latent) ? -Infinity : latent) - this.#centre) / this.#spread,
    );
    return [SCORES[k] + along / 2, 2 * (this.#shape[k + 1] - this.#shape[k])];
  }
}
