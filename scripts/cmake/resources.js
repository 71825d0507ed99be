// Prints what ptxas says of the hot kernels, and fails if a product or the interpreter uses too much local memory.
//
//   node scripts/cmake/resources.js 75 90      for these architectures; all by default
import { spawnSync } from 'node:child_process';
import { root } from '../addon/shell.js';
import { ARCHITECTURES, findCompiler } from './cuda.js';

const FLAGS = ['-std=c++20', '--extended-lambda', '--expt-relaxed-constexpr', '-O3', '-Inative', '-I.'];
const REPORT =
  /Compiling entry function '(\w+)'[\s\S]*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads\n.*Used (\d+) registers(?:.* (\d+) bytes smem)?/g;
/** A hot kernel's name, precision and size, in its mangled symbol. */
const HOT = /\d(kernel_matrix|kernel_product|symmetric_product|kernel_gradient|interpret)I([fd])(?:Li(\d+)E)?/;
/**
 * A product spills a few registers to fit another block on a multiprocessor, which is quicker.
 * The interpreter's are those in which CUDA's sine and cosine reduce a huge argument.
 */
const LOCAL_BYTES = { kernel_product: 120, symmetric_product: 120, interpret: 40 };

function resourcesOf(nvcc, file, sm) {
  const args = [...FLAGS, `-arch=sm_${sm}`, '--cubin', '--resource-usage', '-o', '/dev/null', `cuda/${file}.cu`];
  const { status, stdout, stderr } = spawnSync(nvcc, args, { cwd: root, encoding: 'utf8' });
  if (status !== 0) throw new Error(stderr);
  return [...(stdout + stderr).matchAll(REPORT)].flatMap(([, symbol, stack, stores, loads, registers, shared = 0]) => {
    const [, name, type, size] = symbol.match(HOT) ?? [];
    if (!name) return [];
    const kernel = `${name}<${type === 'f' ? 'float' : 'double'}${size ? `, ${size}` : ''}>`;
    return { sm: +sm, kernel, registers: +registers, shared: +shared, stack: +stack, spills: +stores + +loads };
  });
}

const nvcc = findCompiler();
const architectures = process.argv.length > 2 ? process.argv.slice(2) : ARCHITECTURES;
const rows = architectures.flatMap((sm) =>
  ['kernel', 'kernel_gradient', 'elementwise'].flatMap((file) => resourcesOf(nvcc, file, sm)),
);
console.table(rows);
for (const [name, allowed] of Object.entries(LOCAL_BYTES)) {
  const found = rows.filter(({ kernel }) => kernel.startsWith(name));
  if (found.length > 0 && found.every(({ stack }) => stack <= allowed)) continue;
  console.error(`${name} must not use over ${allowed} bytes of local memory.`);
  process.exitCode = 1;
}
