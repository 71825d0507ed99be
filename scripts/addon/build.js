// Builds the addon from source, if anything that it is built from has changed.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gypVariables, nodeGyp } from './node-gyp.js';
import { BLAS_FOLDER, stageOpenBlas } from './openblas.js';
import { root } from './shell.js';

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
    .map((path) => join(folder, path).replaceAll('\\', '/'))
    .sort();
}

/** Runs `action` unless it last succeeded with the same `key`, as recorded in the file `stamp`. */
export function ifChanged(stamp, key, action) {
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === key) return;
  rmSync(stamp, { force: true });
  action();
  writeFileSync(stamp, key);
}

/** A digest of everything that the addon is compiled from. */
export const addonDigest = () => digest(['binding.gyp', ...filesIn('native', '.cc', '.h')]);

export function buildAddon() {
  const setup = [digest(['binding.gyp']), root, process.env.MATHERON_OPENBLAS, ...filesIn('native', '.cc')].join('\n');
  ifChanged(join(release, '.built'), `${setup}\n${addonDigest()}`, () => {
    console.error('Building the native addon…');
    ifChanged(join(release, '.configured'), setup, () => {
      const directory = join(release, BLAS_FOLDER);
      rmSync(directory, { recursive: true, force: true });
      nodeGyp('configure', gypVariables(`Release/${BLAS_FOLDER}`, stageOpenBlas(directory)));
    });
    nodeGyp('build');
  });
}
