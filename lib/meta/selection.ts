// Choosing among the models that meta-training passes through, and combining them.

import { isDeepStrictEqual } from 'node:util';
import type { ArrayInput } from '../data/arrays.js';
import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import { interpret, toPrediction } from '../nn/examples.js';
import { compile } from '../tensor/compile.js';
import type { Tasks } from './episodes.js';
import { EVALUATE_CHECKS, type EvaluateOptions, type Evaluation, evaluateOn } from './evaluation.js';
import { checkModel, type MetaModel } from './model.js';
import type { Adapted, AdaptOptions } from './serving.js';
import type { Progress } from './train.js';

/** How meta-training validates and selects its weights. */
export interface ValidationOptions extends EvaluateOptions {
  /** Outer steps between validations; 100 by default. The last step is validated too. */
  every?: number;
  /** How many models to keep; 3 by default. */
  keep?: number;
}

/** The outcome of validating during meta-training. */
export interface Validation {
  /** Pass this to `metaTrain`, or call it from your own. */
  onProgress(progress: Progress): Promise<void>;
  /** The best first: by accuracy if there is one, and otherwise by loss. */
  readonly best: readonly { readonly model: MetaModel; readonly scores: Evaluation }[];
}

const checkValidation = check.options({ ...EVALUATE_CHECKS, every: check.integer(1), keep: check.integer(1) });

/** Keeps the models that do best on the same held-out episodes. */
export function validation(tasks: Tasks, options?: ValidationOptions): Validation {
  const { every = 100, keep = 3, ...evaluation } = checkValidation(options, 'options');
  check.callback()(tasks, 'tasks');
  const best: { model: MetaModel; scores: Evaluation }[] = [];
  const badness = ({ accuracy, loss }: Evaluation): number =>
    Number.isFinite(loss.mean) ? (accuracy ? -accuracy.mean : loss.mean) : Number.MAX_VALUE;
  return {
    best,
    async onProgress({ step, steps, model: snapshot }) {
      if (step % every !== 0 && step !== steps) return;
      const model = await snapshot();
      best.push({ model, scores: await model.evaluate(tasks, evaluation) });
      best.sort((a, b) => badness(a.scores) - badness(b.scores)).splice(keep);
    },
  };
}

/** Models that adapt separately, and whose outputs are averaged. */
export interface Ensemble {
  adapt(X: ArrayInput, y: ArrayInput, options?: AdaptOptions): Promise<Omit<Adapted, 'weights'>>;
  evaluate(tasks: Tasks, options?: EvaluateOptions): Promise<Evaluation>;
}

/** Joins models with the same inputs, outputs, loss and precision. All take the first one's inner steps. */
export function ensemble(models: readonly MetaModel[]): Ensemble {
  if (!Array.isArray(models) || models.length === 0) throw invalidOption('ensemble needs an array of models.');
  const members = models.map((model, i) => checkModel(model, `models[${i}]`));
  const kinds = members.map(({ checkpoint }) => {
    const { network, loss, precision } = checkpoint.fewShot.objective;
    return [network.inputs, network.outputs, loss, precision];
  });
  const odd = kinds.findIndex((kind) => !isDeepStrictEqual(kind, kinds[0]));
  if (odd >= 0) throw invalidOption(`models[${odd}] differs from the first in its inputs, outputs, loss or precision.`);
  const { objective, testSteps } = members[0].checkpoint.fewShot;
  const average = compile((...outputs) =>
    interpret(outputs.reduce((a, b) => a.add(b)).div(outputs.length), objective.loss),
  );

  return {
    evaluate: async (tasks, options) =>
      evaluateOn(
        members.map(({ member }) => member),
        tasks,
        options,
      ),
    async adapt(X, y, options) {
      const steps = options?.steps ?? testSteps;
      const adapted = await Promise.all(members.map((model) => model.adapt(X, y, { ...options, steps })));
      return {
        async predict(Xs, run) {
          return toPrediction(await average.run(await Promise.all(adapted.map((one) => one.predict(Xs, run))), run));
        },
        dispose() {
          for (const one of adapted) one.dispose();
        },
      };
    },
  };
}
