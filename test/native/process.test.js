// The addon inside a Node process: workers, exit, the event loop and the environment's settings.
import { getPriority } from 'node:os';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { runScript } from '../support/child.js';

const worker = `
  import { once } from 'node:events';
  import { Worker } from 'node:worker_threads';
  const start = (rows) => new Worker('./test/fixtures/fit-worker.js', { workerData: rows, execArgv: [] });
  const result = async (worker) => {
    const messages = [];
    worker.on('message', (message) => messages.push(message));
    await once(worker, 'exit');
    return messages.at(-1);
  };`;

const endless = `
  import { evaluate, tensor, whileLoop } from 'matheron/tensor';
  const endless = (signal) => evaluate(() => whileLoop((x) => x.less(2), (x) => x.sin(), tensor(new Float64Array(1))), { signal });`;

async function outputOf(source, options) {
  const { status, stdout, stderr } = await runScript(source, options);
  assert.equal({ status, stderr }, { status: 0, stderr: '' });
  return stdout.trim().split('\n');
}

test('the addon loads in ten workers in turn, and never in the main thread', async () => {
  const lines = await outputOf(`${worker} for (let i = 0; i < 10; i++) console.log(await result(start(40)));`);
  assert.is(lines.length, 10);
  assert.ok(lines.every((line) => line === lines[0] && Number.isFinite(Number(line))));
});

test('the main thread and two workers fit at once, and agree', async () => {
  const lines = await outputOf(`${worker}
    import { GaussianProcess } from 'matheron';
    import { regressionData } from './test/support/random.js';
    const { X, y } = regressionData({ n: 300 });
    const own = GaussianProcess.fit(X, y).then((gp) => gp.logMarginalLikelihood);
    console.log((await Promise.all([own, result(start(300)), result(start(300))])).join('\\n'));`);
  assert.equal(lines, [lines[0], lines[0], lines[0]]);
});

test('terminating a worker mid-fit stops its native work, and a later fit succeeds', async () => {
  // With one thread, the later fits could not finish unless the abandoned ones had let go of it.
  const lines = await outputOf(
    `${worker}
    import { setTimeout as sleep } from 'node:timers/promises';
    for (const delay of [0, 20, 200]) {
      const doomed = start(60_000);
      await once(doomed, 'message');
      await sleep(delay);
      await doomed.terminate();
    }
    console.log(await result(start(3000)));`,
    { env: { MATHERON_THREADS: '1' } },
  );
  assert.ok(Number.isFinite(Number(lines[0])));
});

test('the process can exit in the middle of a factorisation', async () => {
  await outputOf(`
    import { GaussianProcess } from 'matheron';
    const x = Float64Array.from({ length: 6000 }, (_, i) => i);
    GaussianProcess.fit(x, x, { optimize: false });
    setTimeout(() => process.exit(0), 300);`);
});

test('runs that never end hold up neither timers, file reads nor a short run', async () => {
  const lines = await outputOf(
    `${endless}
    import { readFile } from 'node:fs/promises';
    import { setTimeout as sleep } from 'node:timers/promises';
    const controller = new AbortController();
    const long = Array.from({ length: 8 }, () => endless(controller.signal).catch((reason) => reason));
    await sleep(50);
    await readFile('package.json');
    console.log((await evaluate(() => tensor([1, 2]).sum())).data[0]);
    controller.abort('stopped');
    console.log((await Promise.all(long)).every((reason) => reason === 'stopped'));`,
    { env: { MATHERON_THREADS: '2' } },
  );
  assert.equal(lines, ['3', 'true']);
});

test('a burst of results is spread over turns of the event loop, in order', async () => {
  const [most, ordered] = await outputOf(
    `import { compile } from 'matheron/tensor';
    const double = compile((x) => x.mul(2));
    const [order, turns] = [[], [0]];
    const runs = Array.from({ length: 100 }, (_, i) => double(i).then(() => order.push(i) && turns[0]++));
    // They all finish while the loop is blocked.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
    const tick = () => turns.unshift(0) && setImmediate(tick).unref();
    tick();
    await Promise.all(runs);
    console.log(Math.max(...turns));
    console.log(order.every((value, i) => value === i));`,
    { env: { MATHERON_THREADS: '1' } },
  );
  assert.ok(Number(most) <= 8, most);
  assert.is(ordered, 'true');
});

test('any number of threads gives the same answer', async () => {
  const source = `
    import { GaussianProcess } from 'matheron';
    import { runtime } from 'matheron/tensor';
    import { regressionData } from './test/support/random.js';
    const { X, y, Xs } = regressionData({ n: 1300 });
    console.log(runtime().threads);
    for (const solver of ['cholesky', 'cg']) {
      const gp = await GaussianProcess.fit(X, y, { solver, optimize: { iterations: 2 } });
      console.log((await gp.predict(Xs)).variance[0].toPrecision(5));
    }`;
  // Under ThreadSanitizer these fits take minutes.
  const [one, seven] = await Promise.all(
    ['1', '7'].map((count) => outputOf(source, { env: { MATHERON_THREADS: count }, timeout: 600_000 })),
  );
  assert.equal([one[0], seven[0]], ['1', '7']);
  assert.equal(seven.slice(1), one.slice(1));
});

if (process.platform === 'linux') {
  test("the pool's threads are the only new ones, whatever OpenBLAS is told, and its setting is put back", async () => {
    const source = `
      import { readdirSync } from 'node:fs';
      import { runtime } from 'matheron/tensor';
      const threads = () => readdirSync('/proc/self/task').length;
      const before = threads();
      runtime();
      console.log(threads() - before, process.env.OPENBLAS_NUM_THREADS);`;
    for (const setting of [undefined, '4']) {
      const env = { MATHERON_THREADS: '3', OPENBLAS_NUM_THREADS: setting };
      assert.equal(await outputOf(source, { env }), [`3 ${setting}`]);
    }
  });
}

test('the pool alone runs at a lower priority, unless MATHERON_PRIORITY says otherwise', async () => {
  const source = `
    import { readdirSync } from 'node:fs';
    import { getPriority } from 'node:os';
    import { evaluate, tensor } from 'matheron/tensor';
    const before = getPriority();
    await evaluate(() => tensor([1]).sin()).catch(({ code }) => console.log(code));
    const threads = process.platform === 'linux' ? readdirSync('/proc/self/task') : [];
    console.log(threads.filter((id) => getPriority(Number(id)) > before).length);`;
  const outputFor = (value) => outputOf(source, { env: { MATHERON_PRIORITY: value, MATHERON_THREADS: '1' } });
  const lowered = process.platform === 'linux' && getPriority() < 19 ? '1' : '0';
  assert.equal(await Promise.all(['', 'low', 'normal'].map(outputFor)), [[lowered], [lowered], ['0']]);
  assert.equal(await outputFor('lowest'), ['INVALID_OPTION', '0']);
});

test('the environment chooses the SIMD level, and a bad setting is a coded error', async () => {
  const source = `
    import { runtime } from 'matheron/tensor';
    try { console.log(runtime().simd); } catch (error) { console.log(error.code, error.message); }`;
  assert.equal(await outputOf(source, { env: { MATHERON_SIMD: 'baseline' } }), ['baseline']);
  assert.match(
    (await outputOf(source, { env: { MATHERON_SIMD: 'avx9' } }))[0],
    /^INVALID_OPTION MATHERON_SIMD.*baseline/,
  );
  assert.match((await outputOf(source, { env: { MATHERON_THREADS: 'many' } }))[0], /^INVALID_OPTION MATHERON_THREADS/);
});

test.run();
