// Drives the node-gyp that ships with npm.
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { run, windows } from './shell.js';

const prefix = resolve(process.execPath, '../..');

/** node-gyp's script, as npm names it or where a Node.js installation keeps it. */
export const nodeGypScript = [
  process.env.npm_config_node_gyp,
  ...[join(prefix, 'lib'), resolve(process.execPath, '..')].map((folder) =>
    join(folder, 'node_modules/npm/node_modules/node-gyp/bin/node-gyp.js'),
  ),
].find((path) => path && existsSync(path));

/** Settings that the user's own override: every core, and the running Node's headers, which saves a download. */
export const gypDefaults = {
  JOBS: 'max',
  ...(existsSync(join(prefix, 'include/node/node_api.h')) && { npm_config_nodedir: prefix }),
};

/** Tells binding.gyp of a staged OpenBLAS, whose `folder` is relative to build/, and of any `others` of its variables. */
export function gypVariables(folder, { library, prefixed }, others) {
  const variables = Object.entries({ blas_library: `${folder}/${library}`, blas_prefixed: prefixed, ...others });
  return { GYP_DEFINES: [...variables.map((pair) => pair.join('=')), process.env.GYP_DEFINES ?? ''].join(' ') };
}

export function nodeGyp(command, variables) {
  const args = ['--loglevel=error', command];
  // The compiler's messages go to standard error, and only make's list of steps is dropped. MSBuild mixes the two.
  const stdio = ['ignore', windows ? 'inherit' : 'ignore', 'inherit'];
  const options = { stdio, env: { ...gypDefaults, ...process.env, ...variables } };
  if (nodeGypScript) run(process.execPath, [nodeGypScript, ...args], options);
  else run('node-gyp', args, options);
}
