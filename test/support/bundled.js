// The package with its modules joined, as a tarball has them. It starts in a quarter of the time, so the tests that start
// many programs use it.
import { copyFileSync, existsSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { bundleModules } from '../../scripts/bundle.js';
import { root, scratchFolder } from './child.js';

/** A new project with that package installed, or else the one in `BUNDLED_PROJECT`, for a runtime that cannot run esbuild. */
export function bundledProject() {
  if (process.env.BUNDLED_PROJECT) return resolve(process.env.BUNDLED_PROJECT);
  const project = scratchFolder();
  const folder = join(project, 'node_modules/matheron');
  bundleModules(join(folder, 'dist'));
  copyFileSync(join(root, 'package.json'), join(folder, 'package.json'));
  for (const name of ['build', 'prebuilds', 'node_modules'].filter((each) => existsSync(join(root, each)))) {
    symlinkSync(join(root, name), join(folder, name), 'junction');
  }
  return project;
}
