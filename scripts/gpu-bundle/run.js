// The bundle's command line.
import { rmSync } from 'node:fs';
import { Argument, Command } from 'commander';
import { lastBuild } from './build.js';
import { FOLDER, recordStage, writeReport } from './report.js';
import { STAGES } from './stages.js';
import { runTasks } from './tasks.js';

const NAMES = Object.keys(STAGES);

function seconds(text) {
  return Number(text) > 0 ? Number(text) : command.error(`--seconds is ${text}. Give a positive number.`);
}

const command = new Command('run')
  .description("Builds matheron for this machine's GPU, tests it, times it, and writes report/report.md.")
  .addArgument(new Argument('[stages...]', 'all by default; a build comes first if there is none').choices(NAMES))
  .option('--only <parts...>', 'after the build, just the tasks whose names contain one of these')
  .option('--seconds <limit>', 'what a stage may take', seconds, 510)
  .option('--emulate', 'build the emulator in place of the GPU')
  .parse();
const options = command.opts();
const asked = (stage) => command.args.length === 0 || command.args.includes(stage);

const rebuilds = asked('build') || !lastBuild() || (options.emulate && !lastBuild().emulated);
const emulated = rebuilds ? Boolean(options.emulate) : lastBuild().emulated;
if (rebuilds) rmSync(FOLDER, { recursive: true, force: true });

function chosen(stage, tasks) {
  if (stage === 'build' || !options.only) return tasks;
  return tasks.filter(({ name }) => options.only.some((part) => name.includes(part)));
}

for (const stage of NAMES.filter((name) => (name === 'build' ? rebuilds : asked(name)))) {
  const start = performance.now();
  const { tasks, lanes, note } = STAGES[stage]({ emulated });
  const left = options.seconds - (performance.now() - start) / 1000;
  console.log(`${stage}${note ? `: ${note}` : ''}`);
  const results = await runTasks({ tasks: chosen(stage, tasks), lanes }, left, ({ name, outcome, seconds }) =>
    console.log(`  ${name}: ${outcome}, ${seconds.toFixed(1)} s`),
  );
  const unmatched = tasks.length > 0 && results.length === 0;
  if (unmatched) console.log('  --only leaves it no task.');
  else recordStage(stage, { note, results });
  writeReport(NAMES, emulated);
  if (results.every(({ outcome }) => outcome === 'passed')) continue;
  process.exitCode = 1;
  if (stage === 'build') break;
}
console.log(`The report is ${writeReport(NAMES, emulated)}`);
