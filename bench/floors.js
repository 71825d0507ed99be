// The least time that a benchmark's work could take on this machine. As a program, it prints the machine's rates.
import { fileURLToPath } from 'node:url';
import { arange, compile, DeviceArray, runtime, scan } from 'matheron/tensor';
import { medianSeconds } from './measure.js';

const square = (n, precision) =>
  DeviceArray.from({ data: new Float64Array(n * n).map((_, i) => (1 + Math.sin(i)) / n), shape: [n, n] }, precision);

/** Operations a second, in a product that takes long enough to reach BLAS's best. */
async function matrixRate(precision, n = 512) {
  const [multiply, a] = [compile((a, b) => a.matmul(b).sum()), square(n, precision)];
  const { seconds } = await medianSeconds(() => multiply(a, a), 0.3);
  return seconds < 0.05 && n < 4096 ? matrixRate(precision, 2 * n) : (2 * n ** 3) / seconds;
}

/** Bytes a second, in reading a matrix of 8 MB again and again. */
async function bandwidth(n = 1024, passes = 100) {
  const read = compile((a) => scan((x) => ({ state: a.matmul(x) }), a.slice(0, 1, 1), arange(passes)).state);
  const a = square(n, 'float64');
  return (8 * n * n * passes) / (await medianSeconds(() => read(a), 0.3)).seconds;
}

/** `work` counts the `float32` and `float64` operations that the method needs in products, or the `bytes` that it must read. */
export function floorOf(work, rates) {
  return Object.entries(work).reduce((seconds, [kind, amount]) => seconds + amount / rates[kind], 0);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const rates = {
    float32: await matrixRate('float32'),
    float64: await matrixRate('float64'),
    bytes: await bandwidth(),
  };
  console.log(JSON.stringify({ ...rates, blas: runtime().blas }));
}
