import { join } from 'node:path';
import { digest, ifChanged } from './addon/build.js';
import { cache, run } from './addon/shell.js';

/** Installs pinned requirements from PyPI into a cached environment, and returns a finder of its programs. */
export function pythonTools(name, requirements) {
  const folder = join(cache, name);
  const tool = (program) => join(folder, 'bin', program);
  ifChanged(join(folder, '.installed'), folder + digest([requirements]), () => {
    console.error(`Installing ${requirements}…`);
    run('python3', ['-m', 'venv', folder]);
    run(tool('python'), ['-m', 'pip', 'install', '--quiet', '--requirement', requirements]);
  });
  return tool;
}
