// Yao et al., "Automated Relational Meta-learning". A task's prototypes are joined to a learned graph
// of vertices, and what they become there gates the starting weights: φ₀ = θ∘σ(W[t, q] + b).

import type { Objective } from '../../nn/examples.js';
import { activations, softmax } from '../../nn/functional.js';
import type { Scope } from '../../nn/scope.js';
import { arange, full } from '../../tensor/primitives/elementwise.js';
import { concat, eye } from '../../tensor/primitives/layout.js';
import { scan } from '../../tensor/primitives/loops.js';
import { sigmoid } from '../../tensor/special.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Task } from '../learner.js';
import { supportTokens } from '../parts.js';

/** Of prototypes, vertices and codes. */
const WIDTH = 40;
/** The prototypes of a task without classes. */
const SOFT_PROTOTYPES = 2;
const RECONSTRUCTION_WEIGHT = 0.01;

/** The mean embedding of each class, or of each learned soft group of rows. */
function prototypesOf(scope: Scope, task: Pick<Task, 'parameters' | 'support'>, objective: Objective): Tensor {
  const embedded = activations.relu(scope.within('embedding').linear(supportTokens(task, objective), WIDTH));
  const shares =
    objective.loss === 'crossEntropy'
      ? task.support.y.equal(arange(objective.network.outputs, embedded.dtype))
      : softmax(scope.within('groups').linear(embedded, SOFT_PROTOTYPES));
  return shares.div(shares.sum(0).maximum(1e-6)).transpose().matmul(embedded);
}

/** σ(w·|aᵢ - aⱼ| + b) between different nodes, and 1 from each to itself. */
function edgesAmong(scope: Scope, nodes: Tensor): Tensor {
  const n = nodes.shape[0];
  const weights = sigmoid(scope.linear(nodes.expand(1).sub(nodes).abs(), 1)).reshape([n, n]);
  return weights.maximum(eye(n, nodes.dtype));
}

/** The prototypes after one graph convolution, tanh(D^-½ A D^-½ H W), together with the vertices. */
function propagated(scope: Scope, prototypes: Tensor, count: number): Tensor {
  const vertices = scope.weight('vertices', [count, WIDTH], { limit: 1 / Math.sqrt(WIDTH) });
  const links = softmax(prototypes.expand(1).sub(vertices).square().sum(2).div(-2));
  const adjacency = concat([
    concat([edgesAmong(scope.within('prototypeEdges'), prototypes), links], 1),
    concat([links.transpose(), edgesAmong(scope.within('vertexEdges'), vertices)], 1),
  ]);
  const roots = adjacency.sum(1).sqrt();
  const mixed = adjacency
    .div(roots)
    .div(roots.expand(1))
    .matmul(concat([prototypes, vertices]));
  return scope.within('convolution').linear(mixed.slice(0, prototypes.shape[0]), WIDTH).tanh();
}

/** A gated recurrent unit's next state [1, WIDTH]. */
function gru(scope: Scope, state: Tensor, input: Tensor): Tensor {
  const gates = sigmoid(scope.within('gates').linear(concat([input, state], 1), 2 * WIDTH));
  const [reset, keep] = [gates.slice(0, WIDTH, 1), gates.slice(WIDTH, undefined, 1)];
  const proposal = scope
    .within('proposal')
    .linear(concat([input, state.mul(reset)], 1), WIDTH)
    .tanh();
  return proposal.add(state.sub(proposal).mul(keep));
}

/** The mean state of a recurrent encoder, and the error of a decoder that gives the rows back in reverse. */
function autoencode(scope: Scope, rows: Tensor): { code: Tensor; error: Tensor } {
  const zeros = full([1, WIDTH], 0, rows.dtype);
  const read = (before: Tensor, row: Tensor) => {
    const state = gru(scope.within('encoder'), before, row);
    return { state, output: state };
  };
  const recite = ([before, last]: Tensor[], row: Tensor) => {
    const state = gru(scope.within('decoder'), before, last);
    const guess = scope.within('output').linear(state, WIDTH);
    return { state: [state, guess], output: guess.sub(row).square().mean() };
  };
  const encoded = scan(read, zeros, rows.expand(1));
  const errors = scan(recite, [encoded.state, zeros], rows.expand(1), { reverse: true }).outputs;
  return { code: encoded.outputs.mean(0), error: errors.sum() };
}

/** A gate in (0, 1) for each of `size` weights, and the autoencoders' part of the outer loss. */
export function modulate(
  scope: Scope,
  task: Pick<Task, 'parameters' | 'support'>,
  objective: Objective,
  { size, vertices }: { size: number; vertices: number },
): { gates: Tensor; penalty: Tensor } {
  const prototypes = prototypesOf(scope, task, objective);
  const before = autoencode(scope.within('before'), prototypes);
  const after = autoencode(scope.within('after'), propagated(scope, prototypes, vertices));
  const weight = scope.weight('gate.weight', [2 * WIDTH, size], { limit: 1 / Math.sqrt(2 * WIDTH) });
  const logits = concat([after.code, before.code], 1).matmul(weight).reshape([size]);
  return {
    gates: sigmoid(logits.add(scope.weight('gate.bias', [size], { constant: 0 }))),
    penalty: before.error.add(after.error).mul(RECONSTRUCTION_WEIGHT),
  };
}
