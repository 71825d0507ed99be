import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { cpuQuota } from '../../dist/tensor/machine.js';

const quotaOf = (groups, files) =>
  cpuQuota((path) => (path === '/proc/self/cgroup' ? groups : (files[path.replace('/sys/fs/cgroup/', '')] ?? '')));

test("the quota is the least of the process's own group and those above it", () => {
  const service = { 'cpu.max': 'max 100000', 'system.slice/api.service/cpu.max': '250000 100000' };
  assert.is(quotaOf('0::/system.slice/api.service', service), 3);
  assert.is(quotaOf('0::/system.slice/api.service', { ...service, 'system.slice/cpu.max': '50000 100000' }), 1);
  assert.is(quotaOf('0::/system.slice/other.service', service), Infinity);
  assert.is(quotaOf('0::/', { 'cpu.max': '200000 100000' }), 2);
  assert.is(quotaOf('', {}), Infinity);
});

test('version 1 is read too, where a container sees its group at the root', () => {
  const files = (folder, quota) => ({
    [`${folder}/cpu.cfs_quota_us`]: quota,
    [`${folder}/cpu.cfs_period_us`]: '100000',
  });
  const groups = '5:cpuset:/other\n4:cpu,cpuacct:/docker/f00';
  assert.is(quotaOf(groups, files('cpu', '400000')), 4);
  assert.is(quotaOf(groups, { ...files('cpu', '-1'), ...files('cpu/docker/f00', '200000') }), 2);
  assert.is(quotaOf(groups, files('cpu/other', '100000')), Infinity);
});

test.run();
