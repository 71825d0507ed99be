import { join } from 'node:path';
import { digest, ifChanged } from './addon/build.js';
import { cache, run, windows } from './addon/shell.js';

/** Installs pinned requirements from PyPI into a cached environment, and returns a finder of its programs. */
export function pythonTools(name, requirements) {
  const folder = join(cache, name);
  const tool = (program) => join(folder, windows ? 'Scripts' : 'bin', program);
  ifChanged(join(folder, '.installed'), folder + digest([requirements]), () => {
    console.error(`Installing ${requirements}…`);
    run(windows ? 'python' : 'python3', ['-m', 'venv', folder]);
    run(tool('python'), ['-m', 'pip', 'install', '--quiet', '--requirement', requirements]);
  });
  return tool;
}

/** Peers for series have an environment of their own, since statsforecast needs an older pandas. */
const FOR_SERIES = ['series.py', 'forecast.py'];

/** An interpreter for a script in bench/peers: the one that MATHERON_PEER_PYTHON names, or our own. */
export function peersPython(script) {
  const [name, file] = FOR_SERIES.includes(script)
    ? ['series-peers', 'series-requirements']
    : ['peers', 'requirements'];
  return process.env.MATHERON_PEER_PYTHON ?? pythonTools(name, `bench/peers/${file}.txt`)('python');
}
