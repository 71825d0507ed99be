// A study's trials in words.

import type { Settings } from '../../bayesopt/space.js';
import type { StudyTrial } from '../../bayesopt/study/view.js';
import { count, rounded } from '../../data/words.js';
import { choiceText } from './trials.js';

const STATUSES = ['complete', 'pruned', 'failed', 'running'] as const;

export const valuesOf = ({ value, values }: StudyTrial): readonly number[] =>
  values ?? (value === undefined ? [] : [value]);

export function settingText(value: Settings[string] | undefined): string {
  if (value === undefined) return '';
  return typeof value === 'number' && !Number.isInteger(value) ? rounded(value) : choiceText(value);
}

export function tally(trials: readonly StudyTrial[]): string {
  const counts = STATUSES.map((status) => [trials.filter((trial) => trial.status === status).length, status]);
  const parts = counts.filter(([n]) => n).map((pair) => pair.join(' '));
  return `${count(trials.length, 'trial')}${parts.length > 0 ? `: ${parts.join(', ')}` : ''}`;
}

export function trialLine(trial: StudyTrial): string {
  const { id, status, params, reports, feasible, error } = trial;
  const value = valuesOf(trial)
    .map((x) => rounded(x))
    .join(', ');
  const outcome = {
    complete: feasible === false ? `infeasible ${value}`.trim() : value,
    pruned: `pruned at step ${reports.at(-1)?.step}`,
    failed: 'failed',
    running: 'running',
  };
  const settings = Object.entries(params).map(([name, setting]) => `${name}=${settingText(setting)}`);
  return `trial ${id}: ${outcome[status]}  ${settings.join(' ')}${error ? `  (${error})` : ''}`;
}
