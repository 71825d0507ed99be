// Runs the examples: each Markdown file's `js` blocks, in order, as one module.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { API_FOLDER, entryPoints, reference } from '../../scripts/api.js';
import { close } from '../support/assert.js';
import { bundledProject } from '../support/bundled.js';
import { root, runNode, runProgram, runScript } from '../support/child.js';

const cwd = bundledProject();

const pages = [
  'README.md',
  'CHANGELOG.md',
  ...readdirSync(join(root, 'docs'), { recursive: true }).map((name) => join('docs', name)),
].filter((page) => page.endsWith('.md'));

const proseOf = (page) => readFileSync(join(root, page), 'utf8').replace(/^```.*?^```/gms, '');

/** The file and the anchor of each link within the project. */
function linksOf(page) {
  return [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([, path, anchor]) => ({
    file: path ? join(dirname(page), path) : page,
    anchor,
  }));
}

/** The anchors of a page's headings, as GitHub makes them. */
function anchorsOf(page) {
  const slugs = [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, i) => {
    const repeats = slugs.slice(0, i).filter((other) => other === slug).length;
    return repeats ? `${slug}-${repeats}` : slug;
  });
}

for (const page of pages) {
  const blocks = [...readFileSync(join(root, page), 'utf8').matchAll(/^```js\n(.*?)^```/gms)];
  if (blocks.length === 0) continue;
  test(`the examples in ${page} run`, async () => {
    const { status, stderr } = await runScript(blocks.map((block) => block[1]).join('\n'), { cwd });
    assert.equal({ status, stderr }, { status: 0, stderr: '' });
  });
}

test("the guide's serverless function answers", async () => {
  const [, source] = readFileSync(join(root, 'docs/guides/installing.md'), 'utf8').match(/^```js\n(.*?)^```/ms);
  writeFileSync(join(cwd, 'function.mjs'), source);
  const call = `
    import { GaussianProcess } from 'matheron';
    import { handler } from './function.mjs';
    await (await GaussianProcess.fit([0, 1, 2, 3, 4], [0, 2, 4, 6, 8])).save('model.safetensors');
    console.log((await handler({ body: '[2.5]' })).body);`;
  close(JSON.parse((await runScript(call, { cwd })).stdout), [5], 0.01);
});

test('the Mauna Loa example forecasts a decade to within 5 ppm, and draws its plot', async () => {
  const plot = join(cwd, 'plot.svg');
  const { stdout, stderr } = await runNode(['examples/mauna-loa.js', plot]);
  assert.is(stderr, '');
  assert.ok(Number(stdout.match(/RMSE +([\d.]+) ppm/)[1]) < 5, stdout);
  assert.match(stdout, /coverage +\d+%/);
  assert.match(readFileSync(plot, 'utf8'), /^<svg.*CO₂ \(ppm\)/s);
});

test('every export has a doc comment, and the API reference is up to date', async () => {
  for (const { name, exports } of entryPoints()) {
    assert.equal(
      exports.filter(({ summary }) => !summary).map((item) => item.name),
      [],
    );
    const values = exports.filter(({ kind }) => !['interface', 'type'].includes(kind)).map((item) => item.name);
    assert.equal(
      Object.keys(await import(name)).filter((key) => !values.includes(key)),
      [],
    );
  }
  const generated = reference();
  assert.equal(readdirSync(API_FOLDER).sort(), Object.keys(generated).sort());
  for (const [file, text] of Object.entries(generated)) {
    assert.ok(readFileSync(join(API_FOLDER, file), 'utf8') === text, `${file} is stale. Run npm run format.`);
  }
});

test('the API reference has signatures and commented options, and no private members or source paths', () => {
  const text = Object.values(reference()).join('');
  assert.match(text, /static fit\(X: ArrayInput, y: ArrayInput, options\?: \w+\): Promise<GaussianProcess>;/);
  assert.match(text, /\*\/\n {2}matern52\(options\?: \w+\): Kernel;/);
  assert.match(text, /\*\/\n {2}lengthscale\?: /);
  assert.not.match(text, /^ +(#private|private |protected )|import\(/m);
});

test('every link leads to a file and a heading', () => {
  const anchors = new Map(pages.map((page) => [page, anchorsOf(page)]));
  const leads = ({ file, anchor }) => (anchor ? anchors.get(file)?.includes(anchor) : existsSync(join(root, file)));
  const broken = pages.flatMap((page) =>
    linksOf(page)
      .filter((link) => !leads(link))
      .map(({ file, anchor }) => `${page} links to ${file}#${anchor}`),
  );
  assert.equal(broken, []);
});

test('the index lists every page', () => {
  const index = join('docs', 'README.md');
  const listed = ['README.md', index, ...linksOf(index).map(({ file }) => file)];
  assert.equal(
    pages.filter((page) => !listed.includes(page)),
    [],
  );
});

test('the declarations check on their own, and type a program as documented', async () => {
  const { status, stdout } = await runProgram('npx', ['tsc', '--project', 'types']);
  assert.is(status, 0, stdout);
});

test('require loads every entry point', async () => {
  const require = createRequire(import.meta.url);
  const paths = Object.keys(require('matheron/package.json').exports).filter((path) => !path.endsWith('.json'));
  for (const entry of paths.map((path) => `matheron${path.slice(1)}`)) {
    assert.equal(Object.keys(require(entry)), Object.keys(await import(entry)));
  }
});

test.run();
