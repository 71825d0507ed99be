// Brings a clone up to date: dependencies, the addon and the compiled TypeScript.
import { join } from 'node:path';
import { buildAddon, digest, filesIn, ifChanged } from './addon/build.js';
import { root, run } from './addon/shell.js';
import { installDependencies } from './dependencies.js';

installDependencies();
buildAddon();

const sources = ['tsconfig.json', ...filesIn('lib', '.ts'), ...filesIn('types', '.d.ts')];
ifChanged(join(root, 'dist', '.compiled'), digest(sources), () => run(process.execPath, ['scripts/prepare.js']));
