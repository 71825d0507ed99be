// Test problems for optimisation. Each has a `space`, a function `f` of its parameters, and its least value if known.

const sum = (values) => values.reduce((total, value) => total + value, 0);

/** Parameters x0, x1, … with these [min, max], and a function of them as a list. */
export function problem(bounds, f, minimum) {
  const space = Object.fromEntries(bounds.map(([min, max], j) => [`x${j}`, { min, max }]));
  return { space, bounds, f: (params) => f(bounds.map((_, j) => params[`x${j}`])), minimum };
}

const cube = (d, low = 0, high = 1) => new Array(d).fill([low, high]);

const BRANIN = { a: 1, b: 5.1 / (4 * Math.PI ** 2), c: 5 / Math.PI, r: 6, s: 10, t: 1 / (8 * Math.PI) };

function braninWith({ a, b, c, r, s, t }) {
  const f = ([x, y]) => a * (y - b * x * x + c * x - r) ** 2 + s * (1 - t) * Math.cos(x) + s;
  // For each x the best y is known, so a fine scan of x finds the minimum.
  let minimum = Infinity;
  for (let x = -5; x <= 10; x += 1e-4)
    minimum = Math.min(minimum, f([x, Math.min(Math.max(b * x * x - c * x + r, 0), 15)]));
  return problem(
    [
      [-5, 10],
      [0, 15],
    ],
    f,
    minimum,
  );
}

export const branin = braninWith(BRANIN);

/** A task of the Branin family in Tighineanu et al., "Scalable Meta-Learning with Gaussian Processes". */
export function braninTask({ uniform }) {
  const [a, b, c] = [uniform(0.5, 1.5), uniform(0.1, 0.15), uniform(1, 2)];
  return braninWith({ a, b, c, r: uniform(5, 7), s: uniform(8, 12), t: uniform(0.03, 0.05) });
}

const HARTMANN = {
  3: {
    A: [
      [3, 10, 30],
      [0.1, 10, 35],
      [3, 10, 30],
      [0.1, 10, 35],
    ],
    P: [
      [3689, 1170, 2673],
      [4699, 4387, 7470],
      [1091, 8732, 5547],
      [381, 5743, 8828],
    ],
    best: [0.114614, 0.555649, 0.852547],
  },
  6: {
    A: [
      [10, 3, 17, 3.5, 1.7, 8],
      [0.05, 10, 17, 0.1, 8, 14],
      [3, 3.5, 1.7, 10, 17, 8],
      [17, 8, 0.05, 10, 0.1, 14],
    ],
    P: [
      [1312, 1696, 5569, 124, 8283, 5886],
      [2329, 4135, 8307, 3736, 1004, 9991],
      [2348, 1451, 3522, 2883, 3047, 6650],
      [4047, 8828, 8732, 5743, 1091, 381],
    ],
    best: [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573],
  },
};

export function hartmannAt(x, alpha = [1, 1.2, 3, 3.2]) {
  const { A, P } = HARTMANN[x.length];
  return -sum(alpha.map((height, i) => height * Math.exp(-sum(x.map((u, j) => A[i][j] * (u - P[i][j] / 1e4) ** 2)))));
}

/** The minimum is found by a pattern search from the standard function's. */
function hartmannWith(d, alpha) {
  const f = (x) => hartmannAt(x, alpha);
  let x = HARTMANN[d].best;
  for (let step = 1e-2; step > 1e-7; step *= 0.9) {
    for (let j = 0; j < d; j++) x = [x, x.with(j, x[j] + step), x.with(j, x[j] - step)].sort((a, b) => f(a) - f(b))[0];
  }
  return problem(cube(d), f, f(x));
}

export const hartmann3 = hartmannWith(3);
export const hartmann6 = hartmannWith(6);

/** A task of the same paper's Hartmann families. */
export function hartmannTask(d, { uniform }) {
  return hartmannWith(d, [uniform(1, 1.02), uniform(1.18, 1.2), uniform(2.8, 3), uniform(3.2, 3.4)]);
}

/** Output j of `tasks` is Hartmann-6 with its last input at j / tasks. */
export function hartmannSlices(tasks) {
  return problem(cube(5), (x) => Array.from({ length: tasks }, (_, j) => hartmannAt([...x, j / tasks])));
}

export function ackley(d) {
  const f = (x) =>
    20 +
    Math.E -
    20 * Math.exp(-0.2 * Math.sqrt(sum(x.map((u) => u * u)) / d)) -
    Math.exp(sum(x.map((u) => Math.cos(2 * Math.PI * u))) / d);
  return problem(cube(d, -5, 10), f, 0);
}

export function rosenbrock(d) {
  return problem(
    cube(d, -5, 10),
    (x) => sum(x.slice(1).map((u, j) => 100 * (u - x[j] ** 2) ** 2 + (1 - x[j]) ** 2)),
    0,
  );
}

/** Its values span six orders of magnitude. */
export const goldsteinPrice = problem(
  cube(2, -2, 2),
  ([x, y]) =>
    (1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x * x - 14 * y + 6 * x * y + 3 * y * y)) *
    (30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x * x + 48 * y - 36 * x * y + 27 * y * y)),
  3,
);

/** Shaped like the tuning of a network: log, integer and categorical parameters, and divergence at high rates. */
export const tuning = {
  space: {
    rate: { min: 1e-5, max: 1, log: true },
    decay: { min: 1e-6, max: 1e-1, log: true },
    depth: { min: 1, max: 12, integer: true },
    width: { min: 8, max: 1024, integer: true, log: true },
    optimiser: { choices: ['sgd', 'adam', 'rmsprop'] },
    activation: { choices: ['relu', 'tanh', 'gelu', 'sigmoid'] },
  },
  f({ rate, decay, depth, width, optimiser, activation }) {
    const excess = Math.log10(rate) - { sgd: -1.3, adam: -3, rmsprop: -3.4 }[optimiser];
    const offset =
      { sgd: 0.04, adam: 0, rmsprop: 0.02 }[optimiser] + { relu: 0.01, tanh: 0.05, gelu: 0, sigmoid: 0.2 }[activation];
    const shape = 0.004 * (depth - 7) ** 2 + 0.01 * Math.log2(width / 128) ** 2 + 0.01 * (Math.log10(decay) + 4) ** 2;
    return excess > 1.8 ? 10 ** (4 * excess) : 0.1 + 0.08 * excess ** 2 + offset + shape;
  },
  minimum: 0.1,
};

function concentrations([M, D, L, tau]) {
  const spill = (s, t) => (t > 0 ? (M / Math.sqrt(4 * Math.PI * D * t)) * Math.exp((-s * s) / (4 * D * t)) : 0);
  return [0, 1, 2.5].map((s) => [15, 30, 45, 60].map((t) => spill(s, t) + spill(s - L, t - tau)));
}

/** Two spills in a channel, seen at 3 places and 4 times. The aim is to match `target`. */
export const pollutant = {
  ...problem(
    [
      [7, 13],
      [0.02, 0.12],
      [0.01, 3],
      [30.01, 30.295],
    ],
    concentrations,
    0,
  ),
  target: concentrations([10, 0.07, 1.505, 30.1525]),
};

/** Two objectives and a constraint. Against the reference, the best hypervolume is 0.4. */
export const c2dtlz2 = {
  ...problem(cube(12), ([first, ...rest]) => {
    const radius = 1 + sum(rest.map((u) => (u - 0.5) ** 2));
    const values = [Math.cos, Math.sin].map((f) => radius * f((Math.PI * first) / 2));
    const from = (a, b) => (values[0] - a) ** 2 + (values[1] - b) ** 2;
    return {
      values,
      constraints: [Math.min(from(1, 0) - 0.04, from(0, 1) - 0.04, from(Math.SQRT1_2, Math.SQRT1_2) - 0.08)],
    };
  }),
  reference: [1.1, 1.1],
};

/** Osyczka and Kundu's problem: two objectives and six constraints. */
export const osy = {
  ...problem(
    [
      [0, 10],
      [0, 10],
      [1, 5],
      [0, 6],
      [1, 5],
      [0, 10],
    ],
    (x) => {
      const [a, b, c, d, e, f] = x;
      return {
        values: [
          -(25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2),
          sum(x.map((u) => u * u)),
        ],
        constraints: [2 - a - b, a + b - 6, b - a - 2, a - 3 * b - 2, (c - 3) ** 2 + d - 4, 4 - (e - 3) ** 2 - f],
      };
    },
  ),
  reference: [-75, 75],
};

/**
 * The fields [2, side, side] of a reaction and diffusion at time 20, by Euler's method with zero-flux edges. The aim is
 * the least variance of the fields times `weights`, which are 1 on the outer two rows and columns and 0.1 inside.
 */
export function brusselator(side, step, { normal }) {
  const cells = side * side;
  const disturbance = Float64Array.from({ length: cells }, () => 0.1 * normal());
  const simulate = ([a, b, du, dv]) => {
    let now = new Float64Array(2 * cells).map((_, i) => (i < cells ? a : b / a + disturbance[i - cells]));
    let next = now.slice();
    for (let count = Math.round(20 / step); count > 0; count--) {
      for (let i = 0; i < cells; i++) {
        const column = i % side;
        const [left, right] = [column > 0 ? i - 1 : i, column < side - 1 ? i + 1 : i];
        const [up, down] = [i >= side ? i - side : i, i < cells - side ? i + side : i];
        const [u, v] = [now[i], now[cells + i]];
        const reaction = u * u * v - b * u;
        next[i] = u + step * (du * (now[left] + now[right] + now[up] + now[down] - 4 * u) + a - u + reaction);
        next[cells + i] =
          v +
          step *
            (dv * (now[cells + left] + now[cells + right] + now[cells + up] + now[cells + down] - 4 * v) - reaction);
      }
      [now, next] = [next, now];
    }
    return { data: now.map((value) => (Number.isFinite(value) ? value : 1e5)), shape: [2, side, side] };
  };
  const outer = (k) => k < 2 || k >= side - 2;
  const weights = new Float64Array(cells).map((_, i) => (outer(i % side) || outer(Math.floor(i / side)) ? 1 : 0.1));
  return {
    ...problem(
      [
        [0.1, 5],
        [0.1, 5],
        [0.01, 5],
        [0.01, 5],
      ],
      simulate,
    ),
    weights: { data: weights, shape: [side, side] },
  };
}
