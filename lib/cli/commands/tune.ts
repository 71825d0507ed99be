import { constants } from 'node:os';
import { allFailed } from '../../bayesopt/loop.js';
import { defaultBudget } from '../../bayesopt/minimize.js';
import type { Direction } from '../../bayesopt/pareto.js';
import type { Settings } from '../../bayesopt/space.js';
import type { TrialContext } from '../../bayesopt/study/running.js';
import { Study } from '../../bayesopt/study/study.js';
import type { StudyTrial } from '../../bayesopt/study/view.js';
import { invalidOption, MatheronError } from '../../errors.js';
import { type OutputFlags, printResult } from '../output.js';
import { type Program, runProgram } from '../search/program.js';
import { readSpace } from '../search/space.js';
import { tally, trialLine } from '../search/summary.js';
import { printable, withWarnings } from '../terminal.js';
import { type TlsFlags, tlsOf } from '../tls.js';

/** Times are in seconds. */
export interface TuneFlags extends OutputFlags, TlsFlags {
  study: string;
  name?: string;
  space?: string;
  constraints?: string;
  maximize?: boolean;
  direction?: string;
  fidelity?: string;
  repeats?: boolean;
  budget?: number;
  concurrency?: number;
  timeout?: number;
  trialTimeout?: number;
  lease?: number;
  pruning: boolean;
  warmup?: number;
  params?: Program['passing'];
  seed?: number;
  verbose?: boolean;
}

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

const milliseconds = (seconds?: number): number | undefined => seconds && Math.round(1000 * seconds);

async function open(flags: TuneFlags): Promise<Study> {
  const { name, maximize, direction, fidelity, repeats, pruning, warmup, seed } = flags;
  if (maximize && direction) throw invalidOption('--maximize and --direction say the same thing. Pass one.');
  if (flags.constraints && !flags.space) throw invalidOption('--constraints needs --space. Pass both.');
  const space =
    flags.space === undefined ? undefined : await readSpace({ ...flags, space: flags.space }, withWarnings({}));
  const directions = (direction?.split(',').map((word) => word.trim()) ?? (maximize && ['maximize'])) as
    | Direction[]
    | undefined;
  return Study.open(flags.study, {
    space: space?.description,
    constraints: space?.constraints?.description,
    direction: directions?.length === 1 ? directions[0] : directions,
    fidelity: fidelity === undefined ? undefined : { parameter: fidelity },
    pruning: pruning && { warmup },
    lease: milliseconds(flags.lease),
    tls: await tlsOf(flags),
    name,
    repeats,
    seed,
  });
}

async function conclude(study: Study, flags: TuneFlags): Promise<void> {
  const trials = (await study.trials()) as StudyTrial[];
  const [first] = trials;
  if (first && trials.every(({ status }) => status === 'failed')) throw allFailed(trials.length, first.error as string);
  const several = [study.direction].flat().length > 1;
  const best = several ? undefined : await study.best();
  const front = (several ? await study.paretoSet() : best ? [best] : []) as StudyTrial[];
  const result = { ...(several ? { paretoSet: front } : { best: best ?? null }), trials };
  const heading = front.length === 0 ? 'None has a result.' : several ? 'The Pareto front:' : 'The best:';
  printResult(flags, result, [`${tally(trials)}. ${heading}`, ...front.map(trialLine)]);
}

/** A signal stops the programs and gives their trials back, so that the same command goes on where this one ended. */
export async function tune(command: string[], flags: TuneFlags): Promise<void> {
  const study = await open(flags);
  const { space } = study;
  const names = Object.keys(Array.isArray(space) ? space[0] : space);
  const [stop, programs] = [new AbortController(), new Set<Promise<unknown>>()];
  const interrupt = (signal: (typeof SIGNALS)[number]): void => {
    process.exitCode = 128 + constants.signals[signal];
    stop.abort();
  };
  const log = (line: string): void => console.error(printable(line));
  const objective = (params: object, context: TrialContext) => {
    const echo = flags.verbose ? (line: string) => log(`[${context.id}] ${line}`) : undefined;
    const running = runProgram({ command, names, passing: flags.params, echo }, params as Settings, context);
    const ended = running.catch((error) => {
      if (error instanceof MatheronError && error.code !== 'TRIAL_PRUNED') stop.abort(error);
      throw error;
    });
    programs.add(ended);
    return ended.finally(() => programs.delete(ended));
  };

  for (const signal of SIGNALS) process.on(signal, interrupt);
  try {
    await study.run(objective, {
      budget: flags.budget ?? (flags.timeout ? undefined : defaultBudget(names.length)),
      concurrency: flags.concurrency,
      timeout: milliseconds(flags.timeout),
      trialTimeout: milliseconds(flags.trialTimeout),
      signal: stop.signal,
      onTrial: flags.json ? undefined : (trial) => log(trialLine(trial as StudyTrial)),
    });
    await conclude(study, flags);
  } catch (error) {
    if (!process.exitCode) throw error;
  } finally {
    await Promise.allSettled(programs);
    await study.close();
    for (const signal of SIGNALS) process.off(signal, interrupt);
  }
}
