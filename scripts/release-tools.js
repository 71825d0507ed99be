// Installs what the release check needs from Debian or, without root, says how to.
import { attempt, run } from './addon/shell.js';

const PACKAGES = [
  'binutils',
  'libopenblas-dev',
  'llvm',
  'musl',
  'wine',
  'wine64',
  'pkg-config',
  'qemu-user',
  'libc6-arm64-cross',
  'libstdc++6-arm64-cross',
];

const isInstalled = (name) => attempt('dpkg', ['--status', name])?.includes('install ok installed');
const missing = PACKAGES.filter((name) => !isInstalled(name));
const install = ['install', '--yes', '--no-install-recommends', ...missing];

if (missing.length > 0) {
  if (process.getuid?.() !== 0 || attempt('apt-get', ['--version']) === undefined) {
    console.error(`The release check needs Debian or Ubuntu on x86-64, after:\n  sudo apt-get ${install.join(' ')}`);
    process.exit(1);
  }
  run('apt-get', ['update', '--quiet']);
  run('apt-get', install, { env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' } });
}
