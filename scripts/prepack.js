// Refuses to pack prebuilt binaries that were made from other sources than the ones beside them.
import { existsSync } from 'node:fs';
import { addonOf, isCurrent, TARGETS } from './addon/prebuilt.js';

const stale = TARGETS.filter((target) => existsSync(addonOf(target)) && !isCurrent(target)).map(({ name }) => name);
if (stale.length > 0) {
  console.error(`prebuilds/ is stale for ${stale.join(', ')}. Run \`npm run prebuild\`, or delete the folder.`);
  process.exitCode = 1;
}
