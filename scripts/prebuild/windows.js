// What lets the Windows binary load in any host, on a system with nothing else installed.
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

/** An import would run before a bare clone has installed anything. */
const require = createRequire(import.meta.url);

/**
 * C source that takes Node-API's functions from whichever program loads the addon. An import library would name
 * node.exe, which Bun, Deno and Electron are not. Calls go through `__imp_` pointers, as they would to a DLL.
 */
export function hostImports() {
  const [version] = require('../../package.json').binary.napi_versions;
  const names = Object.values(require('node-api-headers').symbols[`v${version}`]).flat();
  return [
    '#include <windows.h>',
    ...names.map((name) => `FARPROC __imp_${name};`),
    '__attribute__((constructor)) static void import_from_host(void) {',
    '  const HMODULE host = GetModuleHandleW(NULL);',
    ...names.map((name) => `  __imp_${name} = GetProcAddress(host, "${name}");`),
    '}\n',
  ].join('\n');
}

/**
 * The wheel's OpenBLAS takes memcpy and five others from VCRUNTIME140.dll, which Windows does not come with. Its own
 * ucrtbase.dll exports the same functions, and MinGW's programs get them there, so this names that in the import table.
 */
export function dropVisualCRuntime(dll) {
  const [name, bytes] = ['VCRUNTIME140.dll', readFileSync(dll)];
  const position = bytes.indexOf(name);
  if (position < 0 || position !== bytes.lastIndexOf(name)) throw new Error(`${dll} does not name ${name} just once.`);
  bytes.write('ucrtbase.dll'.padEnd(name.length, '\0'), position, 'latin1');
  writeFileSync(dll, bytes);
}
