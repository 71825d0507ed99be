// A trial where none has been, whatever the objective's model thinks of the place.

import { recipe } from '../../optim/recipe.js';
import { onPoints, type Score, withScreen } from '../maximise.js';
import type { Point } from '../space.js';
import { logFeasibility, momentsAt, type Process, total } from './belief.js';
import type { Situation } from './situation.js';

/** So many points are drawn, and the loneliest of the first so many viable ones is taken. More would favour corners. */
const POINTS = { drawn: 128, compared: 12 };
/** A point is viable if it is at least half as likely as any to succeed and be feasible. */
const VIABLE = Math.log(0.5);

function logViability({ constraints, success }: { constraints: readonly Process[]; success?: Score }): Score {
  return (x) => total([logFeasibility(constraints.map(({ f }) => momentsAt(f, x))), ...(success ? [success(x)] : [])]);
}

async function viable(
  points: Point[],
  { surrogate: { processes, success }, region, effort }: Situation,
): Promise<Point[]> {
  const constraints = processes?.constraints ?? [];
  if (!success && constraints.length === 0) return points;
  const f = onPoints(recipe(logViability, { constraints, success }), region);
  const scored = await withScreen(f, [region.space.d], effort, (screen) => screen(points));
  const kept = new Set(scored.filter(({ value }) => value >= scored[0].value + VIABLE).map(({ point }) => point));
  return points.filter((point) => kept.has(point));
}

export async function unvisited(situation: Situation): Promise<Point> {
  const { region, effort } = situation;
  const { space } = region;
  const drawn = space.listed
    ? effort.stream.choose(region.remaining(), POINTS.drawn)
    : region.spread(POINTS.drawn, effort.stream);
  const candidates = await viable(drawn, situation);
  const taken = [...region.tried, ...region.pending];
  // A wall mirrors the points near it, so that they have a neighbour on its other side.
  const loneliness = (point: Point): number => {
    const walls = point.map((u, j) =>
      space.axes[j].kind === 'real' && !region.isGiven(j) && u >= 0 ? Math.min(u, 1 - u) : 1,
    );
    return taken.reduce(
      (least, other) => Math.min(least, space.distance(point, other)),
      4 * space.d * Math.min(...walls) ** 2,
    );
  };
  const compared = (
    space.listed ? effort.stream.choose(candidates, POINTS.compared) : candidates.slice(0, POINTS.compared)
  ).map((point) => ({ point, room: loneliness(point) }));
  const preferred = compared.sort((a, b) => b.room - a.room).map(({ point }) => point);
  return region.firstFree([...preferred, ...drawn], effort.stream);
}
