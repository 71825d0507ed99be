// Each stage leaves its results, with their whole output, in STAGE.json. report.md sums up those that are there.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { root } from '../addon/shell.js';

export const FOLDER = join(root, 'report');
const SHOWN_LINES = 40;

const recordOf = (stage) => join(FOLDER, `${stage}.json`);

export function recordStage(stage, record) {
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(recordOf(stage), JSON.stringify(record, null, 2));
}

/** The end of some output, as an indented block. */
const quoted = (output) => output.trimEnd().split('\n').slice(-SHOWN_LINES).join('\n').replace(/^/gm, '    ');

function sectionOf(stage) {
  if (!existsSync(recordOf(stage))) return [`## ${stage}`, 'It has not been run.'];
  const { note, results } = JSON.parse(readFileSync(recordOf(stage), 'utf8'));
  const rows = results.map(
    ({ name, outcome, summary = '', seconds }) => `| ${name} | ${outcome} | ${seconds.toFixed(1)} | ${summary} |`,
  );
  return [
    `## ${stage}`,
    note,
    rows.length > 0 && ['| Task | Outcome | Seconds | |', '| --- | --- | --: | --- |', ...rows].join('\n'),
    ...results
      .filter(({ outcome, shown }) => shown || outcome !== 'passed')
      .flatMap(({ name, output }) => [`### ${name}`, quoted(output)]),
  ];
}

/** Returns the report's path. */
export function writeReport(stages, emulated) {
  const path = join(FOLDER, 'report.md');
  const revision = readFileSync(join(root, 'REVISION'), 'utf8');
  const parts = [
    `# matheron ${revision} on ${emulated ? 'the emulator' : 'a GPU'}`,
    emulated && "**No GPU was used, so no time here is a GPU's.**",
    `${new Date().toISOString()}, ${cpus().length} × ${cpus()[0].model}.`,
    ...stages.flatMap(sectionOf),
  ];
  writeFileSync(path, `${parts.filter(Boolean).join('\n\n')}\n`);
  return path;
}
