import * as check from '../data/options.js';
import { checkTensor } from '../tensor/graph.js';
import { arange, where } from '../tensor/primitives/elementwise.js';
import { logSumExp, softplus } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';

/** Gives the loss of each row, from a network's outputs [rows, outputs] and the targets. */
export type LossFunction = (outputs: Tensor, targets: Tensor) => Tensor;

function errors(outputs: Tensor, targets: Tensor): Tensor {
  return outputs.sub(checkTensor(targets, 'loss').reshape(outputs.shape));
}

/** The usual losses, each of a row: [..., rows, outputs] → [..., rows]. */
export const losses = Object.freeze({
  /** The mean squared error. */
  mse: (outputs: Tensor, targets: Tensor): Tensor => errors(outputs, targets).square().mean(-1),
  /** The mean absolute error. */
  mae: (outputs: Tensor, targets: Tensor): Tensor => errors(outputs, targets).abs().mean(-1),
  /** Half the squared error up to 1, and linear beyond. */
  huber(outputs: Tensor, targets: Tensor): Tensor {
    const error = errors(outputs, targets);
    const clipped = error.maximum(-1).minimum(1);
    return clipped.mul(error.sub(clipped.div(2))).mean(-1);
  },
  /** For logits and labels 0, 1, …. Logits where `mask` is zero take no part, and have no gradient. */
  crossEntropy(logits: Tensor, labels: Tensor, mask?: Tensor): Tensor {
    const classes = arange(logits.shape[logits.rank - 1], checkTensor(labels, 'crossEntropy').dtype);
    const isLabel = labels.reshape([...logits.shape.slice(0, -1), 1]).equal(classes);
    return logSumExp(mask ? where(mask, logits, -Infinity) : logits).sub(where(isLabel, logits, 0).sum(-1));
  },
  /** For logits, each with a target between 0 and 1. */
  binaryCrossEntropy(logits: Tensor, targets: Tensor): Tensor {
    const matched = logits.mul(checkTensor(targets, 'binaryCrossEntropy').reshape(logits.shape));
    return softplus(logits).sub(matched).mean(-1);
  },
});

/** A loss by name, or your own. */
export type Loss = keyof typeof losses | LossFunction;

const checkName = check.oneOf(...(Object.keys(losses) as (keyof typeof losses)[]));

export function checkLoss(value: unknown, name: string): Loss {
  return typeof value === 'function' ? (value as LossFunction) : checkName(value, name);
}

/** The scalar to minimise. */
export function meanLoss(loss: Loss, outputs: Tensor, targets: Tensor): Tensor {
  return checkTensor((typeof loss === 'string' ? losses[loss] : loss)(outputs, targets), 'loss').mean();
}
