// Packs and installs the package as a user would.
import { cpSync, mkdtempSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as assert from 'uvu/assert';
import { root, runProgram, scratchFolder } from './child.js';

const scratch = scratchFolder();

/** Runs a program that must succeed, and returns its output. */
export async function succeed(command, args, options) {
  const { status, stdout, stderr } = await runProgram(command, args, { timeout: 800_000, ...options });
  assert.is(status, 0, stdout + stderr);
  return stdout.trim();
}

/** Packing rewrites dist, which other tests are using. */
function copyOfClone() {
  const copy = mkdtempSync(join(scratch, 'clone-'));
  const kept = readdirSync(root).filter((name) => !/^(\.git|\.cache|build|dist|node_modules|out)$/.test(name));
  for (const name of kept) cpSync(join(root, name), join(copy, name), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'), 'junction');
  return copy;
}

/** The path of a new tarball of this clone, or of a package from the registry. */
export async function pack(spec = copyOfClone()) {
  const folder = mkdtempSync(join(scratch, 'tarball-'));
  await succeed('npm', ['pack', spec, '--pack-destination', folder]);
  return join(folder, readdirSync(folder)[0]);
}

/** A program that prints 5.0. */
export const PROGRAM = `
  import { GaussianProcess } from 'matheron';
  import 'matheron/linalg';
  import 'matheron/tensor';
  const gp = await GaussianProcess.fit([0, 1, 2, 3, 4], [0, 2, 4, 6, 8]);
  console.log((await gp.predict([2.5])).mean[0].toFixed(1));`;

/** A new project, whose path has a space in it, with nothing installed yet. */
export function newProject() {
  const cwd = mkdtempSync(join(scratch, 'a project-'));
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
  return cwd;
}

/** Fits and predicts in a project. Returns the addon and numerical libraries that were loaded, from the package's folder. */
export async function fitIn(cwd, env) {
  const listing = "console.log(process.report.getReport().sharedObjects.join('\\n'));";
  writeFileSync(join(cwd, 'use.js'), PROGRAM + listing);
  const [mean, ...loaded] = (await succeed(process.execPath, ['use.js'], { cwd, env })).split('\n');
  assert.is(mean, '5.0');
  return loaded
    .filter((path) => /\.node$|blas|lapack|gfortran|quadmath/.test(path))
    .map((path) => path.replace(join(cwd, 'node_modules/matheron/'), ''));
}
