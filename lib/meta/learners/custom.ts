import * as check from '../../data/options.js';
import type { Weights } from '../../nn/named.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Tree } from '../../tensor/tree.js';
import { type AnyDefinition, LEARNER_CHECKS, Learner, type LearnerDefinition, type Task } from '../learner.js';

/** A check for an object of functions, of which some are needed. */
function methods(needed: string[], optional: string[] = []): check.Check<unknown> {
  const checkAll = check.options(Object.fromEntries([...needed, ...optional].map((key) => [key, check.callback()])));
  return (value, name) => {
    const given = checkAll(value, name);
    for (const key of needed) check.callback()(given[key], `${name}.${key}`);
    return given;
  };
}

const checkRule = methods(['initial', 'readOut', 'step'], ['prepare', 'emit', 'penalty']);
const checkDefinition = check.options({
  ...LEARNER_CHECKS,
  rule: checkRule,
  parameters: check.callback(),
  derive: check.callback(),
  rateScales: check.expect('an object of numbers by group', check.isRecord),
  memory: methods(['initial', 'write']),
  predict: check.callback(),
});

/** A learner of your own. A saved model needs it passed again to load. */
export function custom<Context = Task, State extends Tree<Tensor> = Weights>(
  definition: LearnerDefinition<Context, State>,
): Learner {
  const checked = checkDefinition(definition, 'custom');
  checkRule(checked.rule, 'custom.rule');
  return new Learner({ type: 'custom' }, () => checked as AnyDefinition);
}
