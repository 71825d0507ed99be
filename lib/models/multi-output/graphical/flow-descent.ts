// Trains the transformed model from the exact one's values: natural gradients for the posteriors, Adam for the rest.

import { joinValues, pickPoints, type Shaped } from '../../../data/arrays.js';
import { mapNamed } from '../../../data/named.js';
import type { FitContext } from '../../../gp/context.js';
import { constants, divergence, evidenceFrom, fromNatural, type Natural, towards } from '../../../gp/inducing/block.js';
import type { Flow } from '../../../likelihoods/flows.js';
import type { Parameter } from '../../../optim/hyperparameter.js';
import { descendMinibatches, type Step } from '../../../optim/minibatch.js';
import { ParameterSpace, traceValues, type Values } from '../../../optim/parameter-space.js';
import { along } from '../../../optim/vectors.js';
import { valueAndGrad } from '../../../tensor/autodiff.js';
import { compile, evaluate } from '../../../tensor/compile.js';
import { stack } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { learnsInducing } from '../options.js';
import { anchored, carried, evidenceOf, namedEvidence, pinned, placeInducing, scalesAt } from '../processes.js';
import { type Batch, itemOf, minibatches, observationsIn, someSeen, sumOver } from '../table.js';
import { warpedStart } from './flow-start.js';
import { type FlowedDefinition, type FlowedStructure, flowedOutputs } from './flowed.js';
import type { Problem } from './shares.js';

const DEFAULTS = { iterations: 400, batch: 256, rate: 0.02, naturalRate: 0.2 };
const DEFAULT_INDUCING = 100;
const CANDIDATES = 8192;
/** The most passes over the data that settle the posteriors, and the nats an observation that one must gain. */
const SETTLE = { passes: 30, startingPasses: 8, tolerance: 1e-6 };
/** Nats an observation: gaining less over a tenth of the steps counts as having converged. */
const PLATEAU = 0.01;

type FlowedProblem = Problem & { readonly structure: FlowedStructure };

async function flowParameters({ data, settings, structure }: FlowedProblem): Promise<Parameter[]> {
  const { seed = 0, signal } = settings;
  const parameters = structure.flows.flatMap((flow, i) => flow.resolve(`${i}.flow.`));
  for (const [i, kernel] of structure.kernels.entries()) {
    const { rows, y } = await someSeen(data.series[i], CANDIDATES, seed);
    const candidates = pickPoints(data.x, rows);
    const scales = scalesAt(
      candidates,
      y.map((value) => value - structure.scales[i].mean),
      1,
    );
    const inducing = settings.inducing?.[i] ?? DEFAULT_INDUCING;
    const shared = { processes: data.series.length, learned: learnsInducing(settings), seed, signal };
    parameters.push(await placeInducing({ name: `${i}.inducing`, kernel, inducing, candidates, scales, ...shared }));
  }
  return parameters;
}

/** The evidence of the targets through the straightened flows. */
function startingEvidence(
  { data, settings, structure }: FlowedProblem,
  values: Values<Shaped>,
): Promise<Values<Shaped>> {
  const program = compile((x, y, seen): Values<Tensor> => {
    const each = flowedOutputs(structure, traceValues(values)).map((output, i) => {
      const factors = mapNamed(output.linearised(itemOf(y, i)), (part) => part.mul(itemOf(seen, i))) as Natural;
      return namedEvidence(evidenceFrom(output.inducing.whiten(x), factors), i);
    });
    return Object.assign({}, ...each);
  });
  return sumOver(data, program, { signal: settings.signal });
}

/** Natural-gradient steps on all the points, for fixed hyperparameters. An output's step shortens when it fails to gain. */
async function settle(
  { data, settings: { signal }, structure }: FlowedProblem,
  values: Values<Shaped>,
  start: readonly Natural<Shaped>[],
  most = SETTLE.passes,
) {
  const beliefsOf = (parts: Tensor[]) =>
    start.map((_, i) => fromNatural({ precision: parts[2 * i], shift: parts[2 * i + 1] }));
  const divergences = compile((...parts) => stack(beliefsOf(parts).map(divergence)));
  const gather = compile((x, y, seen, ...parts): Values<Tensor> => {
    const [outputs, q] = [flowedOutputs(structure, traceValues(values)), beliefsOf(parts)];
    const fits = stack(outputs.map((output, i) => output.expectedLog(q[i], [x, y, seen])));
    return Object.assign(
      { fits },
      ...outputs.map((output, i) => namedEvidence(output.target(q[i], [x, y, seen], 1), i)),
    );
  });
  const pass = async (evidence: readonly Natural<Shaped>[]) => {
    const rest = evidence.flatMap(({ precision, shift }) => [precision, shift]);
    const [sums, { data: kl }] = [
      await sumOver(data, gather, { rest, signal }),
      await divergences.run(rest, { signal }),
    ];
    return evidence.map((q, i) => ({ q, target: evidenceOf(sums, i), bound: sums.fits.data[i] - kl[i], rate: 1 }));
  };

  let best = await pass(start);
  for (let passes = 0, moving = true; moving && passes < most; passes++) {
    const next = await pass(
      best.map(
        ({ q, target, rate }) =>
          mapNamed(q, (from, name) => ({
            ...from,
            data: along(from.data, along(target[name as keyof Natural].data, from.data, -1), rate),
          })) as Natural<Shaped>,
      ),
    );
    moving = next.some(
      ({ bound }, i) => !(Math.abs(bound - best[i].bound) < SETTLE.tolerance * data.series[i].y.length),
    );
    best = best.map((before, i) =>
      next[i].bound > before.bound ? { ...next[i], rate: before.rate } : { ...before, rate: before.rate / 3 },
    );
  }
  return {
    evidence: best.map(({ q }) => q),
    logMarginalLikelihood: best.reduce((sum, { bound }) => sum + bound, 0),
  };
}

function stochasticStep(
  { settings, structure, space }: FlowedProblem,
  weight: number,
  naturalRate: number,
  step: Step,
) {
  const batch = step.batch as Batch;
  const here = flowedOutputs(structure, space.trace(step.point.theta));
  const naturals = here.map(({ inducing }, i) => carried(step.state, inducing, i));
  const q = naturals.map(fromNatural);
  const { value, gradient } = valueAndGrad(({ theta }: Values<Tensor>) => {
    const bounds = flowedOutputs(structure, space.trace(theta)).map((output, i) =>
      output.bound(pinned(q[i], output.inducing), batch, weight).mul(settings.importance?.[i] ?? 1),
    );
    return stack(bounds).sum().add(space.logPrior(theta)).neg();
  })(step.point);
  const rate = step.decay.sqrt().mul(naturalRate);
  const next = here.map((output, i) =>
    anchored(towards(naturals[i], output.target(q[i], batch, weight), rate), output.inducing, i),
  );
  return { value, gradient, state: Object.assign({}, ...next) };
}

/** `exact` holds the exact model's parameters and graph, and `theta` is where they stand. */
export async function trainFlowed(
  exact: Problem & { readonly parameters: readonly Parameter[] },
  theta: Float64Array,
  flows: readonly Flow[],
  context: FitContext,
): Promise<FlowedDefinition> {
  const { data, settings } = exact;
  const { optimize = {}, seed = 0, signal } = settings;
  const [n] = data.x.shape;
  const structure = { ...exact.structure, flows };
  const space = new ParameterSpace([...exact.parameters, ...(await flowParameters({ ...exact, structure }))]);
  const problem = { data, settings, structure, space };
  const startAt = async (start: Float64Array) => {
    const values = space.decode(start);
    const guessed = await startingEvidence(problem, values);
    return {
      start,
      values,
      settled: await settle(
        problem,
        values,
        flows.map((_, i) => evidenceOf(guessed, i)),
        optimize ? SETTLE.startingPasses : SETTLE.passes,
      ),
    };
  };
  const plain = await startAt(joinValues(theta, new Float64Array(space.size - theta.length)));
  if (!optimize || space.size === 0)
    return { structure, values: plain.values, ...plain.settled, history: context.history() };

  const { iterations, batch, rate, naturalRate } = { ...DEFAULTS, ...optimize };
  const warped = await startAt(await warpedStart(problem, flows, plain.start, iterations, context));
  const {
    start,
    values: initial,
    settled,
  } = warped.settled.logMarginalLikelihood > plain.settled.logMarginalLikelihood ? warped : plain;
  const anchor = (): Values<Tensor> => {
    const outputs = flowedOutputs(structure, traceValues(initial));
    return Object.assign({}, ...settled.evidence.map((q, i) => anchored(constants(q), outputs[i].inducing, i)));
  };
  const { point, state, converged } = await descendMinibatches(
    {
      bounds: space,
      iterations,
      rate,
      plateau: PLATEAU * observationsIn(data),
      batchFor: minibatches(data, batch, seed),
      step: (step) => stochasticStep(problem, Math.max(1, n / batch), naturalRate, step),
      signal,
      onIteration: context.counting(n),
    },
    {
      point: { theta: { data: start, shape: [space.size] } },
      state: (await evaluate(anchor, { signal })) as Values<Shaped>,
    },
  );
  context.solving(n);
  context.reached(space, point.theta.data);
  const values = space.decode(point.theta.data);
  const final = await settle(
    problem,
    values,
    flows.map((_, i) => evidenceOf(state, i)),
  );
  return { structure, values, ...final, history: context.history(context.trained(n, converged)) };
}
