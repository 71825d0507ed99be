// Builds the addon from source, if anything that it is built from has changed.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { stageOpenBlas } from './openblas.js';
import { root, run } from './shell.js';

const release = join(root, 'build', 'Release');

/** A digest of some files' paths and contents. */
export function digest(paths) {
  const hash = createHash('sha256');
  for (const path of paths) hash.update(path).update(readFileSync(join(root, path)));
  return hash.digest('hex');
}

/** The files under a folder of the project that have one of the endings. */
export function filesIn(folder, ...endings) {
  return readdirSync(join(root, folder), { recursive: true })
    .filter((path) => endings.some((ending) => path.endsWith(ending)))
    .map((path) => join(folder, path))
    .sort();
}

/** Runs `action` unless it last succeeded with the same `key`, as recorded in the file `stamp`. */
export function ifChanged(stamp, key, action) {
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === key) return;
  rmSync(stamp, { force: true });
  action();
  writeFileSync(stamp, key);
}

/** Runs the node-gyp that ships with npm. */
function nodeGyp(args) {
  const bundled = join(dirname(process.execPath), '../lib/node_modules/npm/node_modules/node-gyp/bin/node-gyp.js');
  const script = [process.env.npm_config_node_gyp, bundled].find((path) => path && existsSync(path));
  const all = ['--loglevel=error', ...args];
  // The compiler's messages go to standard error; only make's list of steps is dropped.
  const options = { stdio: ['ignore', 'ignore', 'inherit'] };
  if (script) run(process.execPath, [script, ...all], options);
  else run('node-gyp', all, options);
}

export function buildAddon() {
  const sources = filesIn('native', '.cc', '.h');
  const setup = [digest(['binding.gyp']), root, process.env.MATHERON_OPENBLAS, ...sources].join('\n');
  ifChanged(join(release, '.built'), `${setup}\n${digest(sources)}`, () => {
    console.error('Building the native addon…');
    ifChanged(join(release, '.configured'), setup, () => {
      const directory = join(release, 'openblas');
      rmSync(directory, { recursive: true, force: true });
      const { library, prefixed } = stageOpenBlas(directory);
      nodeGyp(['configure', '--', `-Dblas_library=${library}`, `-Dblas_prefixed=${prefixed}`]);
    });
    nodeGyp(['build', '--jobs', 'max']);
  });
}
