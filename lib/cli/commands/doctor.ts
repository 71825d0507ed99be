import { availableMemory } from '../../data/memory.js';
import { aligned } from '../../data/words.js';
import { formatBytes, MatheronError } from '../../errors.js';
import { kernels } from '../../kernels/index.js';
import { GaussianProcess } from '../../models/single/exact/gaussian-process.js';
import { type Device, runtime } from '../../tensor/addon.js';
import { gpu as findGpu, type Gpu } from '../../tensor/device.js';
import { cpuAddonPath } from '../../tensor/load-cpu.js';
import { type OutputFlags, printResult } from '../output.js';

/** One observation y = 3, with k = 2 and noise 1, has the posterior mean 2 and variance 2/3 at its own point. */
async function checkArithmetic(device: Device): Promise<void> {
  const kernel = kernels.rbf({ lengthscale: 1, variance: 2 });
  const gp = await GaussianProcess.fit([0], [3], { kernel, noise: 1, mean: 0, optimize: false, device });
  const { mean, variance } = await gp.predict([0]);
  if (Math.abs(mean[0] - 2) + Math.abs(variance[0] - 2 / 3) < 1e-9) return;
  throw new MatheronError(
    'NUMERICAL_FAILURE',
    `A fit with a known answer gave another on the ${device}. Reinstall matheron.`,
  );
}

function describeGpu(gpu: Gpu): string {
  if (!gpu.available) return `not used: ${gpu.reason}`;
  const { name, memory, capability, toolkit, driver } = gpu;
  return `${name}, ${formatBytes(memory)}, compute capability ${capability} (CUDA ${toolkit}; the driver supports ${driver})`;
}

export async function doctor(version: string, flags: OutputFlags): Promise<void> {
  const { blas, simd, simdLevels, threads } = runtime();
  const gpu = findGpu();
  await checkArithmetic('cpu');
  if (gpu.available) await checkArithmetic('cuda');
  const addon = cpuAddonPath();
  const [node, platform, memory] = [process.versions.node, `${process.platform} ${process.arch}`, availableMemory()];
  printResult(
    flags,
    { version, node, platform, addon, blas, simd, simdLevels, threads, memory, gpu },
    aligned([
      ['matheron', version],
      ['Node.js', `${node} on ${platform}`],
      ['addon', addon],
      ['BLAS', blas],
      ['SIMD', `${simd} (this processor has ${simdLevels.join(', ')})`],
      ['threads', `${threads} (MATHERON_THREADS sets it)`],
      ['memory', `${formatBytes(memory)} free`],
      ['GPU', describeGpu(gpu)],
      ['self-check', `a fit with a known answer gave it${gpu.available ? ' on both devices' : ''}`],
    ]),
  );
}
