// The package's install script.
import { buildAddon } from './build.js';

try {
  buildAddon();
} catch (error) {
  console.error(`matheron could not be built: ${error.message}`);
  console.error('A source build needs a C++20 compiler, make and Python 3.');
  process.exitCode = 1;
}
