// The packages as they are published, installed from a registry on loopback, and used by bundlers and TypeScript 5.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, existsSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { basename, dirname, join } from 'node:path';
import { buildSync } from 'esbuild';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { TARGETS } from '../../scripts/addon/prebuilt.js';
import { root, runNode, runScript, scratchFolder } from '../support/child.js';
import { sum } from '../support/dense.js';
import { fitIn, newProject, PROGRAM, pack, succeed } from '../support/installing.js';

const cwd = newProject();
const installed = (...path) => join(cwd, 'node_modules', ...path);
const own = `matheron-${process.platform}-${process.arch}`;
const packagesIn = async (folder, ...flags) =>
  (await succeed('npm', ['ls', '--all', '--parseable', ...flags], { cwd: folder })).split('\n').slice(1);

/** Serves the packages in some folders, and lists in `fetched` those that were downloaded. */
async function startRegistry(folders) {
  const [routes, fetched, store] = [new Map(), [], scratchFolder()];
  const server = createServer(({ url }, response) => {
    if (url.endsWith('.tgz')) fetched.push(basename(url, '.tgz'));
    response.writeHead(routes.has(url) ? 200 : 404).end(routes.get(url));
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  for (const folder of folders) {
    const manifest = JSON.parse(readFileSync(join(folder, 'package.json')));
    const { name, version } = manifest;
    await succeed('tar', ['-czf', join(store, 'one.tgz'), '-C', dirname(folder), basename(folder)]);
    const bytes = readFileSync(join(store, 'one.tgz'));
    const dist = { tarball: `${url}/${name}.tgz`, shasum: createHash('sha1').update(bytes).digest('hex') };
    routes.set(`/${name}.tgz`, bytes);
    routes.set(
      `/${name}`,
      JSON.stringify({ name, 'dist-tags': { latest: version }, versions: { [version]: { ...manifest, dist } } }),
    );
  }
  return { url, fetched };
}

let registry;
const install = (folder, ...flags) =>
  succeed(
    'npm',
    ['install', 'matheron', '--no-audit', '--registry', registry.url, '--cache', scratchFolder(), ...flags],
    {
      cwd: folder,
    },
  );

test.before(async () => {
  const split = await succeed(process.execPath, ['scripts/split.js', await pack(), join(scratchFolder(), 'packages')]);
  registry = await startRegistry([...split.split('\n'), ...(await packagesIn(root, '--omit=dev', '--omit=peer'))]);
  await install(cwd);
});

test("an install runs no script, and loads its own platform's binary", async () => {
  assert.not.match(readFileSync(join(cwd, 'package-lock.json'), 'utf8'), 'hasInstallScript');
  assert.not(existsSync(installed('matheron/build')));
  assert.match((await fitIn(cwd))[0], installed(own));
});

for (const { name, platform, arch, libc, folder, addon } of TARGETS) {
  test(`${name}: an install fetches one binary, which the loader finds, and is at most 25 packages and 45 MB`, async () => {
    const project = newProject();
    registry.fetched.length = 0;
    await install(project, `--os=${platform}`, `--cpu=${arch}`, ...(libc ? [`--libc=${libc}`] : []));
    assert.equal(
      registry.fetched.filter((each) => each.startsWith('matheron-')),
      [`matheron-${name}`],
    );
    const modules = join(project, 'node_modules');
    const bytes = sum(readdirSync(modules, { recursive: true }).map((file) => statSync(join(modules, file)).size));
    console.log(`${name}: ${registry.fetched.length} packages, ${(bytes / 1e6).toFixed(1)} MB`);
    assert.ok(registry.fetched.length <= 25 && bytes <= 45e6);

    // A process that poses as that platform chooses its file, and is refused it.
    const source = `
      Object.defineProperties(process, { platform: { value: '${platform}' }, arch: { value: '${arch}' } });
      process.dlopen = (_, file) => { throw new Error(file); };
      try { (await import('matheron/tensor')).runtime(); } catch ({ message }) { console.log(message); }`;
    const { stdout } = await runScript(source, { cwd: project, env: { LIBC: libc } });
    assert.match(stdout, join(modules, `matheron-${name}`, 'prebuilds', folder, addon));
    assert.match(stdout, new RegExp(`the binary is in .*matheron-${name}\\b.*The prebuilt binary needs`, 's'));
  });
}

test('the command line draws, with the licences of what it draws with, and reads Parquet in a worker', async () => {
  const matheron = (...args) => succeed(installed('.bin/matheron'), args, { cwd });
  writeFileSync(join(cwd, 'trials.csv'), 'loss\n3\n1\n');
  await matheron('plot', 'trials.csv', '--target', 'loss', '--chart', 'progress', '--out', 'progress.svg');
  assert.match(readFileSync(installed('matheron/dist/LICENSES.txt'), 'utf8'), /^vega-lite .*\n\nCopyright/m);
  const parquet = JSON.stringify(join(root, 'test/fixtures/tables/sales-zstd.parquet'));
  await succeed(
    process.execPath,
    ['--input-type=module', '--eval', `await (await import('matheron/data')).readTable(${parquet});`],
    { cwd },
  );
});

const tools = newProject();
test.before(() =>
  succeed('npm', ['install', '--ignore-scripts', '--no-audit', 'webpack@5', 'typescript@5'], { cwd: tools }),
);

test('strict TypeScript 5 accepts it, with conditional parameters optional', async () => {
  const search = `
    import { minimize } from 'matheron';
    const space = { kind: { choices: ['a', 'b'] }, x: { min: 0, max: 1, when: { kind: ['a'] } } };
    await minimize(({ kind, x }) => kind.length + (x ?? 0), { space });
    // @ts-expect-error
    await minimize(({ x }) => x + 1, { space });`;
  writeFileSync(join(cwd, 'use.ts'), PROGRAM + search);
  const flags = ['--noEmit', '--strict', '--module', 'nodenext', '--target', 'es2022', 'use.ts'];
  await succeed(join(tools, 'node_modules/.bin/tsc'), flags, { cwd });
});

const BUNDLERS = {
  'esbuild, as a module': (entry, outfile) =>
    buildSync({ entryPoints: [entry], outfile, bundle: true, platform: 'node', format: 'esm' }),
  'esbuild, as CommonJS': (entry, outfile) =>
    buildSync({ entryPoints: [entry], outfile, bundle: true, platform: 'node', logLevel: 'error' }),
  async webpack(entry, outfile) {
    const settings = {
      entry,
      target: 'node',
      mode: 'none',
      output: { path: dirname(outfile), filename: basename(outfile), asyncChunks: false },
    };
    const source = `require('webpack')(${JSON.stringify(settings)}, (_, stats) => console.log(stats.toString('errors-warnings')))`;
    assert.is(
      await succeed(process.execPath, ['--input-type=commonjs', '--eval', source], { cwd: tools }),
      'webpack compiled successfully',
    );
  },
};

for (const [name, bundle] of Object.entries(BUNDLERS)) {
  test(`${name}: a bundle works beside node_modules, and names the remedy without it`, async () => {
    const [entry, file] = [join(cwd, 'entry.js'), name.endsWith('module') ? 'bundle.mjs' : 'bundle.cjs'];
    const fit =
      'GaussianProcess.fit([0, 1, 2], [0, 2, 4]).then(() => console.log("fitted"), (error) => console.log(error.message));';
    writeFileSync(entry, `import { GaussianProcess } from 'matheron'; ${fit}`);
    await bundle(entry, join(cwd, file));
    assert.is(await succeed(process.execPath, [file], { cwd }), 'fitted');

    const elsewhere = scratchFolder();
    cpSync(join(cwd, file), join(elsewhere, file));
    renameSync(installed(), join(cwd, 'hidden'));
    const { stdout } = await runNode([file], { cwd: elsewhere }).finally(() =>
      renameSync(join(cwd, 'hidden'), installed()),
    );
    assert.match(stdout, /--external:matheron.*externals/);
  });
}

test.run();
