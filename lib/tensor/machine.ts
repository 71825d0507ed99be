import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { integer } from '../data/options.js';

function readText(path: string): string {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch {
    return '';
  }
}

/** The CPUs' worth of time that this process's control group grants: the least of its own quota and its ancestors'. */
export function cpuQuota(read: (path: string) => string = readText): number {
  const quotas = read('/proc/self/cgroup')
    .split('\n')
    .flatMap((line) => {
      const [, controllers, path] = /^\d+:([^:]*):(.*)$/.exec(line) ?? [];
      // Version 2 has one tree, and names no controller.
      const first = controllers?.split(',').includes('cpu');
      if (!first && controllers !== '') return [];
      const [root, files] = first ? ['/cpu', ['cpu.cfs_quota_us', 'cpu.cfs_period_us']] : ['', ['cpu.max']];
      return path.split('/').map((_, depth, names) => {
        const folder = `/sys/fs/cgroup${root}${names.slice(0, depth + 1).join('/')}`;
        const [quota, period] = files.flatMap((file) => read(`${folder}/${file}`).split(' ').map(Number));
        return quota > 0 && period > 0 ? Math.ceil(quota / period) : Infinity;
      });
    });
  return Math.min(...quotas);
}

/** The size of the thread pool: `MATHERON_THREADS`, or the CPUs that this process may use. */
export function wantedThreads(): number {
  const setting = process.env.MATHERON_THREADS;
  if (!setting) return Math.min(availableParallelism(), cpuQuota());
  return integer(1)(/^\d+$/.test(setting) ? Number(setting) : setting, 'MATHERON_THREADS');
}
