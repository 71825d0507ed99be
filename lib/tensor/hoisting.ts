// Programs that do only once the work that is the same in every run.

import type { HostArray } from '../data/arrays.js';
import { tensorsOf } from './autodiff.js';
import { neededInputs } from './compiler/lower.js';
import { type Node, nodeOf, nodesBehind } from './graph.js';
import { external } from './primitives/constants.js';
import { literalOf } from './primitives/elementwise.js';
import { type Inputs, Program } from './program.js';
import type { Tensor } from './tensor.js';

/** A larger value is not worth the memory to keep it. */
const MAX_SIZE = 2 ** 17;

/** Whether a node is a parameter or a `Variable`. */
function isOpen({ primitive, outputs: [output] }: Node): boolean {
  const source = nodeOf(output, external)?.attributes;
  return primitive.kind === 'input' && (!source || 'current' in source);
}

/** The last values behind `results` that are computed from constants alone. */
export function invariantsOf(results: readonly Tensor[]): Tensor[] {
  const varying = new Set<Node>();
  for (const node of nodesBehind(results, () => false, neededInputs)) {
    if (isOpen(node) || neededInputs(node).some((input) => varying.has(input.node))) varying.add(node);
  }
  const found = new Set<Tensor>();
  const isInvariant = (tensor: Tensor): boolean => {
    const { kind } = tensor.node.primitive;
    const computed = kind === 'native' || (kind === 'elementwise' && literalOf(tensor) === undefined);
    if (computed && !varying.has(tensor.node) && tensor.size <= MAX_SIZE) found.add(tensor);
    return found.has(tensor);
  };
  nodesBehind(results, isInvariant, neededInputs);
  return [...found];
}

/** The first run also returns the invariants, and later runs are given them. The function may not assign or `keep`. */
export function hoistingProgram(
  f: (...inputs: Tensor[]) => unknown,
  parameters: readonly Tensor[],
): Pick<Program, 'run'> {
  const result = f(...parameters);
  const invariants = invariantsOf(tensorsOf(result, 'compile'));
  return firstAndLater(
    new Program(() => [result, invariants], parameters),
    new Program(() => result, [...parameters, ...invariants]),
  );
}

/** Apart from the tracing, so that it holds on to no graph. */
function firstAndLater(first: Program, later: Program): Pick<Program, 'run'> {
  let hoisted: readonly HostArray[] | undefined;
  return {
    async run(inputs: Inputs, signal?: AbortSignal) {
      if (hoisted) return later.run([...inputs, ...hoisted], signal);
      const [result, invariants] = (await first.run(inputs, signal)) as [unknown, HostArray[]];
      hoisted = invariants;
      return result;
    },
  };
}
