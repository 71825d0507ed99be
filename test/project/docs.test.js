// Runs the examples: each Markdown file's `js` blocks, in order, as one module.
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { entryPoints, reference } from '../../scripts/api.js';
import { root, runNode, runProgram, runScript, scratchFolder } from '../support/child.js';

const cwd = scratchFolder();
mkdirSync(join(cwd, 'node_modules'));
symlinkSync(root, join(cwd, 'node_modules', 'matheron'));

const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)].filter((page) =>
  page.endsWith('.md'),
);

for (const page of pages) {
  const blocks = [...readFileSync(join(root, page), 'utf8').matchAll(/^```js\n(.*?)^```/gms)];
  if (blocks.length === 0) continue;
  test(`the examples in ${page} run`, async () => {
    const { status, stderr } = await runScript(blocks.map((block) => block[1]).join('\n'), { cwd });
    assert.equal({ status, stderr }, { status: 0, stderr: '' });
  });
}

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
      exports.filter(({ summary }) => !summary),
      [],
    );
    const values = exports.filter(({ kind }) => !['interface', 'type'].includes(kind)).map((item) => item.name);
    assert.equal(
      Object.keys(await import(name)).filter((key) => !values.includes(key)),
      [],
    );
  }
  assert.ok(readFileSync(join(root, 'docs/api.md'), 'utf8') === reference(), 'Run npm run format.');
});

test('every link between the pages leads somewhere', () => {
  for (const page of pages) {
    const prose = readFileSync(join(root, page), 'utf8').replace(/^```.*?^```/gms, '');
    for (const [, path] of prose.matchAll(/\]\((?!https?:)([^)#]+)/g)) {
      assert.ok(existsSync(join(root, dirname(page), path)), `${page} links to ${path}`);
    }
  }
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
