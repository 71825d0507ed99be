import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { integer } from '../data/options.js';

function readNumbers(path: string): number[] {
  try {
    return readFileSync(path, 'utf8').trim().split(' ').map(Number);
  } catch {
    return [];
  }
}

/** The CPUs' worth of time that this process's control group grants, in either version's files. */
function cpuQuota(): number {
  const [quota, period] = ['cpu.max', 'cpu/cpu.cfs_quota_us', 'cpu/cpu.cfs_period_us'].flatMap((file) =>
    readNumbers(`/sys/fs/cgroup/${file}`),
  );
  return quota > 0 && period > 0 ? Math.ceil(quota / period) : Infinity;
}

/** The size of the thread pool: `MATHERON_THREADS`, or the CPUs that this process may use. */
export function wantedThreads(): number {
  const setting = process.env.MATHERON_THREADS;
  if (!setting) return Math.min(availableParallelism(), cpuQuota());
  return integer(1)(/^\d+$/.test(setting) ? Number(setting) : setting, 'MATHERON_THREADS');
}
