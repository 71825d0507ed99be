import fc from 'fast-check';
import { prototypes } from 'matheron/meta';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails, flat } from '../support/assert.js';
import {
  add,
  dot,
  each,
  eigenvalues,
  matmul,
  range,
  sum,
  symmetric,
  times,
  toRows,
  transpose,
} from '../support/dense.js';
import { generator } from '../support/random.js';

const { classify, cluster, evaluate, matchedAccuracy, neighbors, normalizedMutualInformation, tune } = prototypes;

const squared = (a, b) => sum(a.map((value, i) => (value - b[i]) ** 2));
const argmax = (row) => row.indexOf(Math.max(...row));
const softmax = (row) => row.map((value) => 1 / sum(row.map((other) => Math.exp(other - value))));
const hardened = (S) => S.map((row) => row.map((_, k) => Number(k === argmax(row))));
const meansOf = (S, X) => transpose(S).map((weights) => transpose(X).map((x) => dot(weights, x) / sum(weights)));
const meanOf = (X) => transpose(X).map((x) => sum(x) / x.length);
const nearest = (X, count) =>
  X.map((x, p) => {
    const gaps = X.map((other, q) => (p === q ? Infinity : squared(x, other)));
    return range(X.length)
      .sort((a, b) => gaps[a] - gaps[b])
      .slice(0, count);
  });
const affinity = (X, count) => nearest(X, count).map((row) => X.map((_, q) => Number(row.includes(q))));

function blobs(seed, n, d = 2, noise = 0.7) {
  const { normals } = generator(seed);
  const centres = times(normals(3, d), 2);
  return range(n).map((i) => add(centres[i % 3], times(normals(d), noise)));
}
const X = blobs(1, 45);
const start = X.slice(0, 3);
const scoresAt = (M, rows = X) => rows.map((x) => M.map((m) => -squared(x, m)));

test('exact neighbours are those of a sort, over several blocks and far from the origin', async () => {
  const rows = add(blobs(2, 300, 3), 1e6);
  const expected = nearest(rows, 4);
  const { indices, distances } = await neighbors(rows, 4);
  assert.equal([...indices.data], expected.flat());
  close(
    distances,
    expected.map((row, p) => row.map((q) => Math.sqrt(squared(rows[p], rows[q])))),
    1e-8,
  );
  assert.equal([...(await neighbors([5, 5, 5, 5], 2)).indices.data], [1, 2, 0, 2, 0, 1, 0, 1]);
});

test('approximate neighbours are distinct other rows, and nearly all the true ones', async () => {
  const { normals } = generator(3);
  for (const rows of [matmul(normals(1103, 6), normals(6, 40)), range(1103).map(() => [1])]) {
    const [exact, found] = await Promise.all(
      ['exact', 'approximate'].map((search) => neighbors(rows, 5, { search, precision: 'float32' })),
    );
    const lists = toRows([...found.indices.data], 5);
    assert.ok(lists.every((row, p) => new Set([p, ...row]).size === 6 && row.every((q) => q >= 0 && q < 1103)));
    const hits = found.distances.data.filter((value, i) => value <= exact.distances.data[i - (i % 5) + 4]);
    assert.ok(hits.length > 0.97 * 5 * 1103, `${hits.length} found`);
  }
});

test("without the graph, hard means are Lloyd's algorithm and soft ones are EM", async () => {
  for (const [update, weigh] of [
    ['hard', hardened],
    ['soft', (S) => S],
  ]) {
    const M = range(4).reduce((at) => meansOf(weigh(scoresAt(at).map(softmax)), X), start);
    const options = { prototypes: 'means', lambda: 0, update, start, tolerance: 0, maxIterations: 4 };
    const found = await cluster(X, 3, options);
    close(found.prototypes, M, 1e-12);
    if (update === 'hard') assert.equal([...found.labels], scoresAt(M).map(argmax));
  }
});

test('one pass reaches the dense fixed point, and reports the dense objectives', async () => {
  const [lambda, A, directed] = [0.2, scoresAt(start), affinity(X, 4)];
  for (const [graph, W] of Object.entries({ directed, symmetric: symmetric(directed) })) {
    const found = await cluster(X, 3, { prototypes: 'means', lambda, graph, neighbors: 4, start, maxIterations: 1 });
    const S = toRows([...found.assignments.data], 3);
    close(
      S,
      range(100).reduce((at) => add(A, times(matmul(W, at), lambda)).map(softmax), A.map(softmax)),
      1e-3,
    );
    close(
      S.map(sum),
      S.map(() => 1),
      1e-12,
    );
    const [H, after] = [hardened(S), flat(scoresAt(meansOf(hardened(S), X)))];
    const entropy = sum(flat(S).map((s) => s && s * Math.log(s)));
    close(
      found.objective.relaxed,
      entropy - dot(flat(S), after) - (lambda / 2) * dot(flat(S), flat(matmul(W, S))),
      1e-12,
    );
    const cut = sum(flat(W.map((row, p) => row.map((w, q) => w * squared(H[p], H[q])))));
    close(found.objective.discrete, (lambda / 2) * cut - dot(flat(H), after), 1e-12);
  }
});

const GUARANTEED = { graph: 'semidefinite', update: 'soft', restart: false };

test('on the semidefinite graph, with soft and warm updates, the objective never rises', () =>
  fc.assert(
    fc.asyncProperty(
      fc.nat(),
      fc.constantFrom('means', 'modes'),
      fc.constantFrom(0.1, 0.5, 2),
      async (seed, kind, lambda) => {
        const options = { ...GUARANTEED, prototypes: kind, lambda, seed, starts: 1, tolerance: 0, maxIterations: 8 };
        const { history } = await cluster(blobs(seed, 40, 2, 1.5), 3, options);
        assert.ok(history.length > 1 && history.every((value, i) => i === 0 || value <= history[i - 1] + 1e-9));
      },
    ),
    { seed: 1, numRuns: 10 },
  ));

test('the shift leaves no eigenvalue negative, and is below the greatest degree', async () => {
  const at = (graph) => cluster(X, 3, { graph, start, maxIterations: 0 });
  const [plain, shifted] = [await at('symmetric'), await at('semidefinite')];
  const S = flat(plain.assignments);
  const shift = (2 * (plain.objective.relaxed - shifted.objective.relaxed)) / dot(S, S);
  const W = symmetric(affinity(X, 5));
  assert.ok(shift >= -Math.min(...eigenvalues(W)) && shift < Math.max(...W.map(sum)), `${shift}`);
});

test('a mode is a fixed point of mean shift at the automatic width, and the mean at a great one', async () => {
  const found = await cluster(X, 3, { start });
  const width = sum(nearest(X, 5).flatMap((row, p) => row.map((q) => squared(X[p], X[q])))) / (5 * X.length);
  close(found.width ** 2, width, 1e-12);
  const M = toRows([...found.prototypes.data], 2);
  const kernel = (at) => each((a) => Math.exp(a / (2 * width)), scoresAt(at));
  const H = [...found.labels].map((label) => range(3).map((k) => Number(k === label)));
  close(M, meansOf(times(H, kernel(M)), X), 1e-4);

  const once = await cluster(X, 3, { start, lambda: 0, maxIterations: 1 });
  const first = hardened(scoresAt(start));
  const density = (at) => transpose(times(first, kernel(at))).map(sum);
  assert.ok(density(toRows([...once.prototypes.data], 2)).every((value, k) => value >= density(start)[k]));
  close((await cluster(X, 3, { start, lambda: 0, maxIterations: 1, width: 1e5 })).prototypes, meansOf(first, X), 1e-6);
});

test('the defaults find separate groups in any units, and labels choose among runs', async () => {
  const rows = blobs(5, 90, 8, 0.5);
  const truth = range(90).map((i) => 'abc'[i % 3]);
  for (const scale of [1e-6, 1e6]) assert.is(matchedAccuracy(truth, (await cluster(times(rows, scale), 3)).labels), 1);
  const labels = truth.map((label, i) => (i < 30 ? label : null));
  const options = { prototypes: 'means', lambda: [1000, 0.5], neighbors: [80], labels, precision: 'float32' };
  const { lambda, accuracy } = await cluster(rows, 3, options);
  assert.equal({ lambda, accuracy }, { lambda: 0.5, accuracy: 1 });
  const same = await cluster(range(9).fill(7), 2);
  assert.ok(flat([same.prototypes, same.assignments, same.history]).every(Number.isFinite));
});

const support = { X: X.slice(0, 6), y: [0, 1, 2, 0, 1, 2] };
const query = X.slice(6, 30);

test('few-shot inference follows a dense calculation with the support held', async () => {
  const center = [0.3, -0.2];
  const unit = (rows) => rows.map((x) => x.map((value, j) => (value - center[j]) / Math.sqrt(squared(x, center))));
  const [known, open] = [unit(support.X), unit(query)];
  const rows = [...known, ...open.map((x) => each((v, a, b) => v + a - b, x, meanOf(known), meanOf(open)))];
  const Y = support.y.map((label) => range(3).map((k) => Number(k === label)));
  const [A, W] = [scoresAt(meansOf(Y, known), rows), affinity(rows, 3)];
  const assign = (logits) => [...Y, ...logits.slice(6).map(softmax)];
  const S = range(100).reduce((at) => assign(add(A, times(matmul(W, at), 0.5))), assign(A));
  const found = await classify(support, query, { center, prototypes: 'means', maxIterations: 1 });
  close(found.assignments, S.slice(6), 1e-4);
  close(found.prototypes, meansOf(hardened(S), rows), 1e-12);

  const [forward, backward] = [await classify(support, query), await classify(support, query.toReversed())];
  close(toRows([...backward.assignments.data], 3).reverse(), forward.assignments, 1e-9);
});

test('on noisy blobs, transduction gains what an independent implementation did', async () => {
  const { normals } = generator(9);
  const tasks = () => {
    const centres = normals(5, 64);
    const y = (n) => range(n).map((i) => i % 5);
    const part = (n) => ({ X: y(n).map((k) => add(centres[k], times(normals(64), 1.75))), y: y(n) });
    return { support: part(5), query: part(75) };
  };
  const { accuracy, nearestMean } = await evaluate(tasks, { count: 40, batch: 40, lambda: 0, maxIterations: 10 });
  close(nearestMean.mean, 0.781, 2 * nearestMean.interval, { scale: 1 });
  close(accuracy.mean, 0.971, 2 * accuracy.interval, { scale: 1 });
  assert.is((await tune(tasks, { count: 4, lambda: [50, 0], neighbors: 10 })).lambda, 0);
});

test('agreement ignores the names of labels, and matches a search over all renamings', () => {
  assert.is(normalizedMutualInformation([0, 0, 1, 2], ['b', 'b', 'c', 'a']), 1);
  close(normalizedMutualInformation([0, 0, 1, 1], [0, 0, 1, 2]), 0.8, 1e-12);
  const orders = (items) =>
    items.length ? items.flatMap((k, i) => orders(items.toSpliced(i, 1)).map((rest) => [k, ...rest])) : [[]];
  const pairs = fc.array(fc.tuple(fc.nat(4), fc.nat(3)), { minLength: 1, maxLength: 40, size: 'max' });
  const agrees = (rows) => {
    const best = Math.max(...orders(range(5)).map((order) => rows.filter(([a, b]) => order[a] === b).length));
    return matchedAccuracy(...transpose(rows)) === best / rows.length;
  };
  fc.assert(fc.property(pairs, agrees), { seed: 1 });
});

test('bad input is named', async () => {
  await fails(() => cluster(X, 46), 'INVALID_OPTION', /clusters must be an integer from 1 to 45/);
  await fails(() => cluster(X, 3, { lambda: [1, 2] }), 'INVALID_OPTION', /needs options.labels/);
  await fails(() => cluster(X, 3, { start: [[1, 2]] }), 'INVALID_OPTION', /must be \[3, 2\]/);
  await fails(() => cluster([1, 2, 1e30, 3, 4, 5], 2, { precision: 'float32' }), 'INVALID_INPUT', /X\[2\] is 1e\+30/);
  await fails(() => neighbors([1, 2], 2), 'INVALID_INPUT', /too few for 2 neighbours/);
  await fails(() => classify({ X: start, y: [0, 2, 2] }, query), 'INVALID_INPUT', /no row of class 1/);
  await fails(() => classify(support, [[1, 2, 3]]), 'INVALID_INPUT', /3 columns/);
  await fails(() => evaluate(() => ({ support, query: { X: start, y: [0, 1, 3] } })), 'INVALID_INPUT', /query.y/);
  await fails(() => matchedAccuracy([1], [1, 2]), 'INVALID_INPUT', /same rows/);
});

test.run();
