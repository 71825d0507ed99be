// Finds OpenBLAS with no manual step and no root, and copies it to where the addon looks for it.
import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { attempt, cache } from './shell.js';

const WHEEL = 'scipy-openblas32==0.3.34.481.6';
const DEBIAN_PACKAGES = ['libopenblas0-pthread', 'libgfortran5', ...(process.arch === 'x64' ? ['libquadmath0'] : [])];
const OPENBLAS = /^lib(scipy_)?openblas(\.so(\.\d+)?|(\.\d+)?\.dylib)$/;
const FORTRAN = /^lib(gfortran|quadmath)\b.*\.(so|dylib)/;
const LICENCE = /^(licen[cs]e|copyright)/i;

/** The files under a folder whose names match, those with the longest names first. */
function search(folder, pattern) {
  if (!existsSync(folder)) return [];
  return readdirSync(folder, { recursive: true })
    .filter((path) => pattern.test(basename(path)))
    .map((path) => join(folder, path))
    .filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile())
    .sort((a, b) => basename(b).length - basename(a).length);
}

/** The library under a folder, with the Fortran libraries and licences that came with it. */
function fromFolder(folder) {
  const [library] = search(folder, OPENBLAS);
  return library && { library, runtime: search(folder, FORTRAN), licences: search(folder, LICENCE) };
}

/** Fills a cache folder once; a download that is cut short leaves nothing behind to be trusted. */
function cached(name, download) {
  const folder = join(cache, name);
  if (!existsSync(folder)) {
    const partial = `${folder}.partial`;
    rmSync(partial, { recursive: true, force: true });
    mkdirSync(partial, { recursive: true });
    if (!download(partial)) return undefined;
    renameSync(partial, folder);
  }
  return fromFolder(folder);
}

function fromEnvironment() {
  const folder = process.env.MATHERON_OPENBLAS;
  if (!folder) return undefined;
  const found = fromFolder(resolve(folder));
  if (!found) throw new Error(`MATHERON_OPENBLAS is ${folder}, which holds no shared OpenBLAS.`);
  return found;
}

function fromWheel() {
  const install = ['-m', 'pip', 'install', '--quiet', '--no-deps', '--only-binary=:all:', WHEEL];
  return cached(WHEEL.replace('==', '-'), (folder) =>
    ['python3', 'python'].some((python) => attempt(python, [...install, '--target', folder]) !== undefined),
  );
}

function fromSystem() {
  const folder = attempt('pkg-config', ['--variable=libdir', 'openblas']);
  if (!folder || !existsSync(folder)) return undefined;
  const name = readdirSync(folder)
    .filter((file) => OPENBLAS.test(file))
    .sort()
    .at(-1);
  const licences = DEBIAN_PACKAGES.flatMap((item) => search(`/usr/share/doc/${item}`, LICENCE));
  return name && { library: join(folder, name), runtime: [], licences };
}

function fromDebian() {
  return cached('openblas-debian', (folder) => {
    if (attempt('apt-get', ['download', ...DEBIAN_PACKAGES], { cwd: folder }) === undefined) return false;
    return readdirSync(folder).every(
      (file) => attempt('dpkg-deb', ['--extract', file, '.'], { cwd: folder }) !== undefined,
    );
  });
}

/** The Fortran libraries that the dynamic linker would load for a library. */
function linkedRuntime(library) {
  const paths = [...(attempt('ldd', [library]) ?? '').matchAll(/=> (\/\S+)/g)].map((match) => match[1]);
  return paths.filter((path) => FORTRAN.test(basename(path)));
}

/** Copies OpenBLAS, its Fortran libraries and their licences into `destination`. */
export function stageOpenBlas(destination) {
  const found = fromEnvironment() ?? fromWheel() ?? fromSystem() ?? fromDebian();
  if (!found) {
    throw new Error(
      'OpenBLAS was not found. Install pip (python3-pip), or OpenBLAS itself (libopenblas-dev, ' +
        'openblas-devel or `brew install openblas`), or set MATHERON_OPENBLAS to a folder that holds it.',
    );
  }
  const { library, runtime, licences } = found;
  mkdirSync(destination, { recursive: true });
  for (const path of [library, ...linkedRuntime(library), ...runtime]) {
    copyFileSync(path, join(destination, basename(path)));
  }
  for (const path of licences) {
    copyFileSync(path, join(destination, `${basename(dirname(path))}-${basename(path)}`));
  }
  return { library: basename(library), prefixed: readFileSync(library).includes('scipy_dgemm_') };
}
