// Writes dist afresh. For a tarball it is bundled, and `--restore` then puts back the modules that a clone's tests import.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { root, run } from './addon/shell.js';
import { bundleCharts, bundleModules } from './bundle.js';

rmSync(join(root, 'dist'), { recursive: true, force: true });
run('npx', ['tsc']);
bundleCharts();
if (['pack', 'publish'].includes(process.env.npm_command) && !process.argv.includes('--restore')) bundleModules();
