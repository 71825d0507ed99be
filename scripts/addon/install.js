// The package's install script: keeps a prebuilt binary that loads, and otherwise builds from source.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { buildAddon } from './build.js';
import { hasUsablePrebuild } from './prebuilt.js';
import { root } from './shell.js';

const { npm_config_build_from_source: fromSource, MATHERON_OPENBLAS } = process.env;
const asked = ['true', 'matheron'].includes(fromSource) || MATHERON_OPENBLAS;
// The loader prefers a source build, so one that exists has to be kept current.
const begun = existsSync(join(root, 'build', 'Release', 'matheron.node'));

try {
  if (asked || begun || !hasUsablePrebuild()) buildAddon();
} catch (error) {
  console.error(`matheron could not be built from source for ${process.platform}-${process.arch}: ${error.message}`);
  console.error('That needs Python 3 and a C++20 compiler: GCC or Clang with make, or on Windows clang-cl.');
  process.exitCode = 1;
}
