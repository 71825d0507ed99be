// Finding this package's own files, even from inside a program's bundle.

import Module from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { MatheronError } from '../errors.js';

/** Through `Reflect`, since a bundler would take the call for one of its own and rewrite it. */
export const requireAt = (location: string): NodeJS.Require => Reflect.get(Module, 'createRequire')(location);

let found: string | undefined;

/** The folder of the installed package. A bundle in CommonJS has no `import.meta`, and looks from the program instead. */
export function packageFolder(): string {
  for (const location of [import.meta.url, resolve(process.argv[1] ?? 'index.js')]) {
    try {
      found ??= dirname(requireAt(location).resolve('matheron/package.json'));
      return found;
    } catch {}
  }
  throw new MatheronError(
    'ADDON_UNAVAILABLE',
    'matheron has been bundled, and its native files are not beside the bundle. Deploy node_modules with it, and keep ' +
      "matheron external: `--external:matheron` for esbuild, or `externals: { matheron: 'commonjs matheron' }` for webpack.",
  );
}

/** A `require` that resolves as the package's root would. */
export function packageRequire(): NodeJS.Require {
  return requireAt(join(packageFolder(), 'package.json'));
}

export function release(): string {
  return packageRequire()('./package.json').version;
}
