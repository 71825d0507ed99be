// Prints the addon's C++ sources, one a line, for any build system to read.
import { readdirSync } from 'node:fs';

const files = readdirSync(new URL('../../native', import.meta.url), { recursive: true });
for (const file of files.filter((name) => name.endsWith('.cc')).sort()) {
  console.log(`native/${file.replaceAll('\\', '/')}`);
}
