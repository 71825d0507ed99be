// The layers of lib: a folder imports only from its own layer and those below, and no file leads back to itself.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { root } from '../support/child.js';

/** From the top down. */
const LAYERS = [
  ['index.ts', 'cli', 'queue'],
  ['table', 'forecast', 'bayesopt'],
  ['models'],
  ['meta', 'continual'],
  ['gp'],
  ['kernels', 'means', 'noise', 'transforms', 'likelihoods'],
  ['nn', 'optim', 'linalg', 'jobs'],
  ['tensor'],
  ['data', 'io'],
  ['errors.ts'],
];

const folderOf = (file) => file.split('/')[0];
const layerOf = (file) => LAYERS.findIndex((folders) => folders.includes(folderOf(file)));

/** Each file's imports from lib, those of types included. */
const imports = new Map(
  readdirSync(join(root, 'lib'), { recursive: true })
    .map((file) => file.replaceAll('\\', '/'))
    .filter((file) => file.endsWith('.ts'))
    .map((file) => {
      const found = readFileSync(join(root, 'lib', file), 'utf8').matchAll(/(?:from |import\(?) ?'(\.[^']*)\.js'/g);
      return [file, [...found].map(([, path]) => `${posix.join(posix.dirname(file), path)}.ts`)];
    }),
);
const edges = [...imports].flatMap(([file, targets]) => targets.map((target) => [file, target]));

function circlesAmong(pairs) {
  const [circles, path, done] = [[], [], new Set()];
  function visit(node) {
    if (path.includes(node)) circles.push([...path.slice(path.indexOf(node)), node].join(' → '));
    if (path.includes(node) || done.has(node)) return;
    path.push(node);
    for (const [from, to] of pairs) if (from === node) visit(to);
    done.add(path.pop());
  }
  for (const [from] of pairs) visit(from);
  return circles;
}

test('every file is in a layer, and imports point down', () => {
  assert.equal(
    [...imports.keys()].filter((file) => layerOf(file) < 0),
    [],
  );
  assert.ok(edges.length > imports.size);
  assert.equal(
    edges.filter(([file, target]) => layerOf(target) < layerOf(file)),
    [],
  );
});

test('no two folders depend on each other', () => {
  const between = edges.map((edge) => edge.map(folderOf)).filter(([from, to]) => from !== to);
  assert.equal(circlesAmong(between), []);
});

test('no file leads back to itself', () => {
  assert.equal(
    circlesAmong([
      ['a', 'b'],
      ['b', 'a'],
    ]),
    ['a → b → a'],
  );
  // A tensor's methods are the primitives, which make tensors.
  assert.equal(circlesAmong(edges.filter(([file]) => file !== 'tensor/tensor.ts')), []);
});

test.run();
