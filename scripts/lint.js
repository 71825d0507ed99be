// Checks every language in the project. With --write, formats and fixes instead.
import { execFile } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { filesIn } from './addon/build.js';
import { root, run } from './addon/shell.js';
import { pythonTools } from './python-tools.js';

const write = process.argv.includes('--write');
const tool = pythonTools('linters', 'scripts/lint-requirements.txt');

async function clangTidy() {
  const headers = ['node_modules/node-addon-api', join(dirname(process.execPath), '../include/node')];
  const flags = [
    '-std=c++20',
    `-I${join(root, 'native')}`,
    '-DNAPI_VERSION=8',
    '-DNAPI_CPP_EXCEPTIONS',
    '-Wall',
    '-Wextra',
  ];
  flags.push(...headers.flatMap((folder) => ['-isystem', folder]));
  const queue = filesIn('native', '.cc');
  const worker = async () => {
    for (let file = queue.pop(); file; file = queue.pop()) {
      await promisify(execFile)(tool('clang-tidy'), ['--quiet', file, '--', ...flags], { cwd: root }).catch((error) => {
        console.error(error.stdout || error.message);
        process.exitCode = 1;
      });
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, worker));
}

if (write) run(process.execPath, ['scripts/api.js']);
run(tool('clang-format'), [...(write ? ['-i'] : ['--dry-run', '--Werror']), ...filesIn('native', '.cc', '.h')]);
run(tool('ruff'), ['format', '--no-cache', ...(write ? [] : ['--check']), 'bench']);
run(tool('ruff'), ['check', '--no-cache', ...(write ? ['--fix'] : []), 'bench']);
run('npx', ['biome', 'check', '--error-on-warnings', ...(write ? ['--write'] : [])]);
if (!write) {
  run('npx', ['tsc', '--noEmit']);
  await clangTidy();
}
