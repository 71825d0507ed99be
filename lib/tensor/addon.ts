// The one place where the native addons are started and called.

import { countPool } from '../data/memory.js';
import { type ErrorCode, MatheronError, messageOf } from '../errors.js';
import { loadCpuAddon } from './load-cpu.js';
import { loadCudaAddon } from './load-cuda.js';
import { wantedThreads } from './machine.js';
import { paced } from './pacing.js';

/** Where a computation runs. */
export type Device = 'cpu' | 'cuda';

interface Loaded {
  exports: Addon.Exports;
  machine: Addon.Machine;
  /** What to call as each run ends, by its id. */
  pending: Map<number, (error: unknown, outputs: Addon.Output[]) => void>;
}

const LOADERS = { cpu: loadCpuAddon, cuda: loadCudaAddon };
const loaded: Partial<Record<Device, Loaded>> = {};

function toMatheronError(error: unknown): MatheronError {
  if (error instanceof MatheronError) return error;
  const code = error instanceof RangeError ? 'OUT_OF_MEMORY' : (error as { code?: ErrorCode }).code;
  return new MatheronError(code ?? 'INTERNAL', messageOf(error));
}

function start(device: Device): Loaded {
  const exports = LOADERS[device]();
  const pending: Loaded['pending'] = new Map();
  const machine = exports.start(wantedThreads(), process.env.MATHERON_SIMD ?? '', (id, error, outputs) => {
    paced(() => {
      pending.get(id)?.(error, outputs);
      pending.delete(id);
    });
  });
  if (device === 'cpu') countPool(() => exports.pooledBytes());
  return { exports, machine, pending };
}

/** @internal Calls a device's addon, loading it on first use. */
export function withAddon<T>(call: (addon: Addon.Exports, machine: Addon.Machine) => T, device: Device = 'cpu'): T {
  try {
    loaded[device] ??= start(device);
    return call(loaded[device].exports, loaded[device].machine);
  } catch (error) {
    throw toMatheronError(error);
  }
}

/** @internal Starts a program now, and settles once it has stopped. An abort rejects with its reason. */
export function runNative(
  device: Device,
  program: Addon.Program,
  inputs: readonly Addon.Input[],
  keep: readonly boolean[],
  signal?: AbortSignal,
): Promise<Addon.Output[]> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const id = withAddon((addon) => addon.run(program, inputs, keep), device);
    const cancel = (): void => withAddon((addon) => addon.cancel(id), device);
    signal?.addEventListener('abort', cancel, { once: true });
    loaded[device]?.pending.set(id, (error, outputs) => {
      signal?.removeEventListener('abort', cancel);
      if (signal?.aborted) reject(signal.reason);
      else if (error) reject(toMatheronError(error));
      else resolve(outputs);
    });
  });
}

/** What the native core is running on. */
export interface Runtime {
  readonly threads: number;
  /** The SIMD level in use: `baseline`, `avx2` or `avx512`. */
  readonly simd: string;
  /** The levels that this processor has, the fastest last. */
  readonly simdLevels: readonly string[];
  /** OpenBLAS's description of its build. */
  readonly blas: string;
}

/** Describes the native core, starting it if need be. */
export function runtime(): Runtime {
  const { threads, simd, simdLevels, blas } = withAddon((_, machine) => machine as Addon.Cpu);
  return { threads, simd, simdLevels: [...simdLevels], blas };
}
