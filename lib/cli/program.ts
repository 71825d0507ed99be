// The commands, their flags and their help.

import { Command, Option } from 'commander';
import { release } from '../io/installation.js';
import { CHART_NAMES } from './charts/chart.js';
import { doctor } from './commands/doctor.js';
import { evaluate } from './commands/evaluate.js';
import { explain } from './commands/explain.js';
import { fit } from './commands/fit.js';
import { info } from './commands/info.js';
import { predict } from './commands/predict.js';
import { suggest } from './commands/suggest.js';
import {
  addFittingFlags,
  addFoldFlags,
  addReadingFlags,
  deviceFlag,
  integer,
  list,
  missingFlag,
  numbers,
  oneOf,
  positive,
  seedFlag,
  targetFlag,
} from './flags.js';
import { addTlsFlags } from './tls.js';

const CONSTRAINTS = 'linear limits, in JSON or a file, such as [{"weights": {"a": 1, "b": 1}, "max": 1}]';
const REPEATS = 'the results are noisy, so a discrete point may be tried again';
const TABLE = 'a table in CSV, JSON, xlsx or Parquet, or - for standard input';

const probabilities = numbers('between 0 and 1, such as 0.9', (all) => all.every((p) => p > 0 && p < 1));
const gridSize = numbers(
  'from 2 to 10000 a side, such as 200x100',
  (all) => all.length <= 2 && all.every((n) => Number.isInteger(n) && n >= 2 && n <= 1e4),
  'x',
);

function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  matheron ${line}`).join('\n')}`;
}

export const program = new Command('matheron')
  .description('Gaussian processes on tables: predictions with their uncertainty, and what to try next.')
  .version(release())
  .showHelpAfterError('(add --help for usage)')
  .addHelpText(
    'after',
    `${examples(
      'fit mixes.csv --target strength --out strength.safetensors',
      'predict strength.safetensors new-mixes.csv > predictions.csv',
      'plot mixes.csv --target strength --out report.html',
      'forecast sales.csv --target sales --horizon 12',
    )}\n\nThe exit status is 0 on success, 1 on a failure, whose message ends in a code, and 130 after Ctrl-C.`,
  );

function command(name: string, description: string, ...uses: string[]): Command {
  return program
    .command(name)
    .description(description)
    .option('--json', 'print JSON')
    .helpOption('-h, --help', 'show this help')
    .addHelpText('after', examples(...uses.map((use) => `${name} ${use}`)));
}

const fitting = command(
  'fit',
  'choose a model, fit it to a table, and save it',
  'mixes.csv --target strength --out strength.safetensors',
  'soil.csv --target cadmium,zinc --inputs x,y --out soil.safetensors',
  'settings.csv --target fields.npy --out heat.safetensors',
)
  .argument('<data>', TABLE)
  .addOption(targetFlag().makeOptionMandatory())
  .requiredOption('--out <file>', 'where to save the model');
addReadingFlags(addFittingFlags(fitting)).action(fit);

const predicting = command(
  'predict',
  "print a table's rows with the mean, spread and interval of a new observation, or with class probabilities",
  'strength.safetensors new-mixes.csv > predictions.csv',
  'soil.safetensors soil.csv --grid 200x100 --level 0.9 --out map.csv',
  'heat.safetensors new-settings.csv --out fields.npy',
)
  .argument('<model>', 'a saved model')
  .argument('<data>', `${TABLE}; it has the model's input columns, in any order`)
  .option('--out <file>', 'write here instead; NAME.npy gets the means, and NAME_sd.npy the rest')
  .option(
    '--level <probability>',
    'between TARGET_lower and TARGET_upper; 0.95 by default',
    (text) => probabilities(text)[0],
  )
  .option('--quantiles <levels>', 'more columns, such as 0.1,0.5,0.9', probabilities)
  .option('--grid <size>', "predict a grid that spans the table's places, such as 100 or 200x100", gridSize)
  .addOption(missingFlag('for a missing value or a new category; as in the fit by default'))
  .addOption(deviceFlag());
addReadingFlags(predicting).action(predict);

const explaining = command(
  'explain',
  "print a table's rows with what each column adds to their predictions",
  'strength.safetensors new-mixes.csv > reasons.csv',
)
  .argument('<model>', 'a saved model')
  .argument('<data>', TABLE)
  .option('--out <file>', 'write here instead')
  .addOption(missingFlag('for a missing value or a new category; as in the fit by default'))
  .addOption(deviceFlag());
addReadingFlags(explaining).action(explain);

const forecasting = command(
  'forecast',
  'print the coming values of one series or many, with their intervals',
  'sales.csv --target sales --horizon 12',
  'sales.csv --target sales --series store --horizon 28 --backtest --plot report.html --out coming.csv',
  'load.csv --target demand --inputs temperature --future weather.csv --time-zone Europe/Paris',
)
  .argument('<data>', TABLE)
  .requiredOption('--target <column>', 'the column to forecast')
  .option(
    '--horizon <steps>',
    'how far ahead; by default, the times of --future or of the last rows that lack the target',
    integer(1),
  )
  .option('--time <column>', 'the dates or numbers; found by default')
  .option('--series <column>', 'what tells several series apart')
  .addOption(list('--inputs <columns>', 'columns that bear on the target, and whose coming values are known'))
  .addOption(list('--categorical <columns>', 'inputs that are labels, even if they look like numbers'))
  .option('--future <file>', "a table of the inputs' coming values")
  .addOption(list('--seasons <list>', 'numbers of steps, or hour, day, week, year or none; found by default'))
  .option('--time-zone <name>', 'whose clock the seasons follow, such as Europe/Paris')
  .option('--level <probability>', 'that of the interval; 0.95 by default', (text) => probabilities(text)[0])
  .option('--quantiles <list>', 'further levels to print, such as 0.1,0.9', probabilities)
  .option('--backtest', 'also score forecasts from earlier origins, beside the seasonal naive one')
  .option('--folds <count>', 'how many origins; up to 5 by default', integer(1))
  .option('--plot <file>', 'draw the fan and any backtest as .svg, or with the components as .html')
  .option('--out <file>', 'write the forecast here instead');
addReadingFlags(forecasting).action(async (path, flags) =>
  (await import('./commands/forecast.js')).forecast(path, flags),
);

const evaluating = command(
  'evaluate',
  'score by cross-validation, or score a saved model on a table, beside a baseline',
  'mixes.csv --target strength',
  'strength.safetensors held-out.csv --json',
)
  .argument('<data-or-model>', `${TABLE}; or a saved model`)
  .argument('[data]', 'after a model: the rows to score it on')
  .addOption(targetFlag());
addReadingFlags(addFoldFlags(addFittingFlags(evaluating))).action(evaluate);

const plotting = command(
  'plot',
  'draw a model, its accuracy or a search, as SVG or as an HTML report',
  'mixes.csv --target strength --out report.html',
  'strength.safetensors held-out.csv --out report.html',
  'strength.safetensors --chart fit --along age --out age.svg',
  'trials.csv --target loss --chart progress --out search.svg',
  'tuning.jsonl --out tuning.html',
)
  .argument('<data-or-model>', `${TABLE}; a saved model; or a study's file or Redis URL`)
  .argument('[data]', 'after a model: the rows to compare it with')
  .requiredOption('--out <file>', 'a name that ends in .svg or .html')
  .addOption(targetFlag())
  .addOption(oneOf('--chart <name>', 'one kind of chart; all that apply by default', CHART_NAMES))
  .option('--along <column>', 'the column to draw the fit along; the most relevant by default')
  .option('--row <number>', 'the row whose field to draw; 1 by default', integer(1))
  .option('--maximize', 'in a search, higher results are better')
  .option('--name <name>', "which of a Redis's studies");
// The charting library is slow to load, and only this command needs it.
addReadingFlags(addFoldFlags(addFittingFlags(addTlsFlags(plotting)))).action(async (first, second, flags) =>
  (await import('./commands/plot.js')).plot(first, second, flags),
);

const suggesting = command(
  'suggest',
  'print the trials to run next, given those so far',
  'trials.csv --space space.json --target loss --count 4',
  `--space '{"rate": {"min": 1e-4, "max": 1, "log": true}, "kind": {"choices": ["a", "b"]}}'`,
)
  .argument('[trials]', 'a CSV file of parameters and results; leave it out to start a search')
  .requiredOption('--space <space>', 'JSON, a JSON file, or a CSV file of candidates')
  .option('--constraints <json>', CONSTRAINTS)
  .option('--repeats', REPEATS)
  .option('--target <column>', 'the results; by default, the one column that is not a parameter')
  .option('--maximize', 'higher results are better; by default, lower are')
  .option('--count <number>', 'how many trials; 1 by default', integer(1))
  .addOption(seedFlag());
addReadingFlags(suggesting).action(suggest);

const tuning = command(
  'tune',
  'find the parameters for which a program prints the best number',
  '--space space.json --study tuning.jsonl --budget 50 --concurrency 4 -- python train.py',
  '--space space.json --study redis://db.internal --name mesh -- ./simulate --cells {cells} {solver}',
)
  .argument('<command...>', 'after --, the program and its arguments, in which {NAME} stands for a parameter')
  .addOption(
    new Option('--study <store>', 'a file or a Redis URL, which other processes may share')
      .env('MATHERON_STUDY')
      .makeOptionMandatory(),
  )
  .option('--name <name>', "which of a Redis's studies")
  .option('--space <space>', 'JSON, a JSON file, or a CSV file of candidates; needed to start a study')
  .option('--constraints <json>', CONSTRAINTS)
  .option('--maximize', 'higher results are better; by default, lower are')
  .option('--direction <list>', 'for several objectives, such as minimize,maximize')
  .addOption(
    oneOf('--params <how>', 'add --NAME=VALUE for each, one JSON argument, or nothing; flags unless {NAME} is used', [
      'flags',
      'json',
      'none',
    ]),
  )
  .option(
    '--budget <count>',
    'how many trials the study is to have; by default 10 for each parameter, and at least 30',
    integer(1),
  )
  .option('--concurrency <count>', 'how many programs to run at once; 1 by default', integer(1))
  .option('--timeout <seconds>', 'start no trial after this long', positive)
  .option('--trial-timeout <seconds>', 'stop a program that runs for longer, and fail its trial', positive)
  .option('--lease <seconds>', "the silence after which this process's trials go to others; 60 by default", positive)
  .option('--no-pruning', 'never stop a program early for the {"step", "value"} lines that it prints')
  .option('--warmup <step>', 'stop none early before this step', positive)
  .option('--fidelity <parameter>', 'a number, such as epochs, whose lower values give cheaper, rougher results')
  .option('--repeats', REPEATS)
  .option('--verbose', 'show what the programs print')
  .addOption(seedFlag());
addTlsFlags(tuning).action(async (words, flags) => (await import('./commands/tune.js')).tune(words, flags));

const working = command(
  'worker',
  'run the jobs of programs that use matheron/queue, until SIGTERM or Ctrl-C',
  '--redis redis://queue.internal:6379',
  '--redis redis://queue.internal:6379 --objective ./train.js --concurrency 4',
)
  .addOption(new Option('--redis <url>', 'the Redis server').env('MATHERON_REDIS').makeOptionMandatory())
  .option('--queue <name>', 'the queue to take jobs from; matheron by default')
  .option('--concurrency <count>', 'how many jobs to run at once; 1 by default', integer(1))
  .option('--lock <seconds>', 'the silence after which its jobs go to other workers; 30 by default', integer(1))
  .option('--objective <module>', "a module that exports a search's objective")
  .option('--kernels <module>', "a module that exports each custom kernel's function under its name")
  .option('--likelihoods <module>', 'the same for custom likelihoods')
  .option('--verbose', 'log the start and end of every job');
addTlsFlags(working).action(async (flags) => (await import('./commands/worker.js')).worker(flags));

command('info', "show a saved model's hyperparameters, and each column's relevance", 'strength.safetensors')
  .argument('<model>', 'a saved model')
  .action(info);

command('doctor', 'check the installation, and show the BLAS, SIMD level, threads and GPU', '--json').action((flags) =>
  doctor(release(), flags),
);
