// npm run gpu:bundle                  writes out/matheron-gpu.tar.xz
// npm run gpu:bundle -- FILE.tar.xz
//
// The archive is a clone with all that it would otherwise fetch, for a Linux machine with a GPU and no network.
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  realpathSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { stageOpenBlas } from '../addon/openblas.js';
import { attempt, root, run } from '../addon/shell.js';

const NAME = 'matheron-gpu';
const MOST_BYTES = 55e6;
const SOURCES = [
  ...['LICENSE', 'package.json', 'binding.gyp', 'CMakeLists.txt', 'docs/reference/gpu.md'],
  ...['bench', 'cuda', 'dist', 'native', 'scripts', 'test'],
];
/** What the builds and the tests need, besides the library's own dependencies. */
const TOOLS = ['cmake-js', 'fast-check', 'uvu'];

/** Copies a file or a folder, less whatever within it has one of some names. */
function copy(from, to, without = []) {
  const filter = (path) => path === from || !without.includes(basename(path));
  cpSync(from, to, { recursive: true, dereference: true, filter });
}

function packageFolders() {
  const query = [':root .prod', ...TOOLS.flatMap((name) => [`#${name}`, `#${name} *`])].join(', ');
  const found = attempt('npm', ['query', query], { cwd: root, maxBuffer: 2 ** 26 });
  if (found === undefined) throw new Error('npm could not list the dependencies. Run `npm ci`.');
  return JSON.parse(found).map(({ location }) => location);
}

/** This Node.js, laid out as its makers ship it, so that node-gyp and npx find everything in place. */
function copyNode(to) {
  const prefix = resolve(process.execPath, '../..');
  const licence = ['LICENSE', 'share/doc/nodejs/LICENSE'].map((path) => join(prefix, path)).find(existsSync);
  const linked = Object.entries(process.config.variables).some(([key, on]) => key.startsWith('node_shared') && on);
  if (linked || !licence) throw new Error('This Node.js cannot be copied on its own. Use one from nodejs.org.');
  copy(process.execPath, join(to, 'bin/node'));
  copy(licence, join(to, 'LICENSE'));
  copy(join(prefix, 'include/node'), join(to, 'include/node'), ['openssl']);
  copy(resolve(realpathSync(join(prefix, 'bin/npm')), '../..'), join(to, 'lib/node_modules/npm'), ['docs', 'man']);
  symlinkSync('../lib/node_modules/npm/bin/npx-cli.js', join(to, 'bin/npx'));
}

function assemble(bundle) {
  for (const path of [...SOURCES, ...packageFolders()]) {
    copy(join(root, path), join(bundle, path), ['node_modules', '__pycache__']);
  }
  mkdirSync(join(bundle, 'node_modules/.bin'));
  symlinkSync('../cmake-js/bin/cmake-js', join(bundle, 'node_modules/.bin/cmake-js'));
  copyNode(join(bundle, 'node'));
  stageOpenBlas(join(bundle, 'openblas'));
  copy(join(root, 'scripts/gpu-bundle/run.sh'), join(bundle, 'run'));
  writeFileSync(
    join(bundle, 'REVISION'),
    attempt('git', ['describe', '--always', '--dirty'], { cwd: root }) ?? 'unknown',
  );
}

const archive = resolve(process.argv[2] ?? join(root, 'out', `${NAME}.tar.xz`));
const scratch = mkdtempSync(join(tmpdir(), 'matheron-'));
try {
  if (process.platform !== 'linux') throw new Error('It holds this Node.js, so it is made on Linux.');
  assemble(join(scratch, NAME));
  mkdirSync(dirname(archive), { recursive: true });
  run('tar', ['-cf', archive, '--use-compress-program=xz -1 -T0', '--owner=0', '--group=0', '-C', scratch, NAME]);
  const { size } = statSync(archive);
  const megabytes = `${(size / 1e6).toFixed(1)} MB`;
  if (size >= MOST_BYTES) throw new Error(`It is ${megabytes}, and must be under ${MOST_BYTES / 1e6}.`);
  console.log(
    `Wrote ${archive}, ${megabytes}. On the machine with the GPU:\n  tar -xf ${basename(archive)} && ${NAME}/run`,
  );
} catch (error) {
  console.error(`The bundle could not be made: ${error.message}`);
  process.exitCode = 1;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
