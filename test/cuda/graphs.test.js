// A program's third run is captured, and later ones replay it. None may keep anything of an earlier one.
import { arange, cholesky, compile, DeviceArray, eye, keep, map, pcg, scan, withDevice } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fft } from '../../dist/tensor/primitives/fourier.js';
import { fails } from '../support/assert.js';
import { range } from '../support/dense.js';
import { generator } from '../support/random.js';
import { agree } from './compare.js';

const RUNS = 5;
const { normals } = generator(9);

const layers = (x) => range(3).reduce((y) => y.matmul(x).div(x.shape[0]).sin(), x);
const definite = (x) => layers(x).matmul(layers(x).transpose()).add(eye(x.shape[0]));

async function agreesOn(program, x) {
  agree(await program(x), await withDevice('cpu', () => program(x)), 1e-9);
}

for (const [name, f] of Object.entries({
  'one stretch': layers,
  'stretches on both sides of a factorisation': (x) => layers(cholesky(definite(x), { jitter: true }).factor),
  'a transform': (x) => layers(fft([layers(x), x], 1, false)[1]),
  'a scan within a map': (x) =>
    map((row) => scan((y, z) => ({ state: y.mul(z).sum().add(row).sin() }), row, x).state, x),
  'the body of a solve': (x) =>
    pcg((v) => range(4).reduce((y) => definite(x).matmul(y.div(4)).add(y), v), x, { tolerance: 1e-13 }).solution,
})) {
  test(`${name}, on new inputs each time`, async () => {
    const program = compile(f);
    for (let run = 0; run < RUNS; run++) await agreesOn(program, normals(8, 8));
  });
}

test('programs take turns in an arena that grows, and their results outlast it', async () => {
  const program = compile((x) => keep(layers(x)));
  const inputs = [4, 4, 4, 4, 70, 70, 4, 4, 70, 70, 4, 70].map((n) => normals(n, n));
  const results = await Promise.all(inputs.map((x) => program(x)));
  const onCpu = withDevice('cpu', () => Promise.all(inputs.map((x) => compile(layers)(x))));
  for (const [i, expected] of (await onCpu).entries()) agree(await results[i].read(), expected, 1e-12);
});

test('more operands than one copy takes', async () => {
  const program = compile((...all) => all.map((x) => x.sum()));
  for (let run = 0; run < RUNS; run++) {
    const sums = await program(...range(131).map((i) => DeviceArray.from(range(1 + (i % 3)).map(() => run + i))));
    assert.equal(
      sums.map(({ data }) => data[0]),
      range(131).map((i) => (1 + (i % 3)) * (run + i)),
    );
  }
});

test('a fault within a graph fails that run alone', async () => {
  const program = compile((x, index) => layers(x).sum().mul(0).add(arange(9).take(index).cast('float64')));
  const take = (index) => program(normals(4, 4), Int32Array.of(index));
  for (let run = 0; run < RUNS; run++) await take(run);
  await fails(() => take(9), 'INVALID_INPUT', /index 9 .* length 9/);
  assert.is((await take(8)).data[0], 8);
});

test.run();
