// A search for a step that meets the strong Wolfe conditions: Nocedal and Wright, "Numerical
// Optimization", algorithms 3.5 and 3.6.

/** The objective along a line. A value that is not finite marks a step as too long. */
export interface LinePoint {
  readonly step: number;
  readonly value: number;
  readonly slope: number;
}

const SUFFICIENT_DECREASE = 1e-4;
const SUFFICIENT_FLATNESS = 0.9;
const MAX_EVALUATIONS = 12;

/** The minimum of the cubic through two points, kept away from both. */
function interpolate(a: LinePoint, b: LinePoint): number {
  const width = b.step - a.step;
  const d1 = a.slope + b.slope - (3 * (b.value - a.value)) / width;
  const d2 = Math.sign(width) * Math.sqrt(d1 * d1 - a.slope * b.slope);
  const fraction = 1 - (b.slope + d2 - d1) / (b.slope - a.slope + 2 * d2);
  return a.step + width * (Number.isFinite(fraction) ? Math.min(Math.max(fraction, 0.1), 0.9) : 0.3);
}

/**
 * Starts with a step of 1. If no step meets both conditions, returns the lowest that gave a
 * sufficient decrease, if any. Gives up on steps that promise less than `negligible`.
 */
export async function lineSearch<Point extends LinePoint>(
  evaluate: (step: number) => Promise<Point>,
  origin: LinePoint,
  maxStep: number,
  negligible: number,
): Promise<Point | undefined> {
  let best: Point | undefined;
  /** With the best point, or the origin, it brackets a minimum. */
  let far: LinePoint | undefined;
  let step = Math.min(1, maxStep);
  for (let count = 0; count < MAX_EVALUATIONS; count++) {
    const point = await evaluate(step);
    const low = best ?? origin;
    if (point.value <= origin.value + SUFFICIENT_DECREASE * step * origin.slope && point.value < low.value) {
      if (Math.abs(point.slope) <= -SUFFICIENT_FLATNESS * origin.slope) return point;
      if (point.slope * (far ? far.step - low.step : 1) >= 0) far = low;
      best = point;
    } else {
      far = point;
    }
    const near = best ?? origin;
    if (far ? Math.abs((far.step - near.step) * near.slope) <= negligible : step >= maxStep) break;
    step = far ? interpolate(near, far) : Math.min(4 * step, maxStep);
  }
  return best;
}
