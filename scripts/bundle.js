// Bundles what tsc has written to dist.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { buildSync } from 'esbuild';
import { filesIn } from './addon/build.js';
import { root } from './addon/shell.js';

const dist = join(root, 'dist');
const manifestIn = (folder) => JSON.parse(readFileSync(join(root, folder, 'package.json'), 'utf8'));
const COMMON = { absWorkingDir: root, bundle: true, format: 'esm', platform: 'node', target: 'node20', write: false };
/** A worker's script, and the module that finds it by its place. */
const IN_PLACE = ['dist/data/files/parquet.js', 'dist/data/files/parquet-worker.js'];

function write(files) {
  for (const { path, contents } of files) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, contents);
  }
}

function noticeOf(folder) {
  const { name, version, license } = manifestIn(folder);
  const files = readdirSync(join(root, folder)).filter((file) => /^(licen[cs]e|copying|notice)/i.test(file));
  return [
    `${name} ${version} (${license})`,
    ...files.map((file) => readFileSync(join(root, folder, file), 'utf8').trim()),
  ].join('\n\n');
}

/** Puts the chart libraries in the one module that imports them, with their licences beside it. */
export function bundleCharts() {
  const outfile = join(dist, 'cli/charts/vega.js');
  // Vega draws on a canvas if that package is there. Only SVG is needed.
  const settings = {
    entryPoints: ['lib/cli/charts/vega.ts'],
    outfile,
    external: ['canvas'],
    minify: true,
    metafile: true,
  };
  const { outputFiles, metafile } = buildSync({ ...COMMON, ...settings });
  const folders = Object.keys(metafile.inputs).flatMap(
    (file) => file.match(/^.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? [],
  );
  write([
    ...outputFiles,
    {
      path: join(dist, 'LICENSES.txt'),
      contents: [...new Set(folders)]
        .sort()
        .map(noticeOf)
        .join(`\n\n${'-'.repeat(80)}\n\n`),
    },
  ]);
}

/** Joins the hundreds of modules into a few, which load far sooner. Every entry point shares one copy of each. */
export function bundleModules(outdir = dist) {
  const { exports, bin } = manifestIn('.');
  const entries = [
    ...Object.values(exports).flatMap((target) => target.default ?? []),
    ...Object.values(bin),
    ...IN_PLACE,
  ];
  const { outputFiles } = buildSync({
    ...COMMON,
    entryPoints: entries,
    outdir,
    outbase: dist,
    chunkNames: 'chunks/[name]-[hash]',
    splitting: true,
    packages: 'external',
    keepNames: true,
    allowOverwrite: true,
  });
  const replaced = outdir === dist ? filesIn('dist', '.js') : [];
  for (const file of replaced) rmSync(join(root, file));
  write(outputFiles);
}
