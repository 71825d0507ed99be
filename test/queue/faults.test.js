// Workers that die, a Redis that restarts, forgets or stays away, and jobs that are bad or unwanted.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { Redis } from 'ioredis';
import { GaussianProcess, kernels, MatheronError, minimize } from 'matheron';
import { connect, fitMany, startWorker } from 'matheron/queue';
import { test as any } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails } from '../support/assert.js';
import { runNode, runScript, scratchFolder } from '../support/child.js';
import { range } from '../support/dense.js';
import { regressionData } from '../support/random.js';
import { launchWorker, needingRedis, owning, startRedis, until } from '../support/redis.js';
import { bell, gated } from './functions.js';

const test = needingRedis(any);
const { X, y } = regressionData({ n: 60 });
const endless = { X, y, options: { optimize: { method: 'adam', iterations: 1e8 } } };
const folder = scratchFolder();

const own = owning(any);

/** A worker in this process, and how many events of a type it has had. */
async function localWorker(url, options) {
  const events = [];
  await own(startWorker(url, { ...options, onEvent: (event) => events.push(event) }));
  return (type) => events.filter((event) => event.type === type).length;
}

const likelihoodsOf = (models) => models.map((model) => model.logMarginalLikelihood);

test('a worker killed in mid-fit: another finishes the fit, and no progress is told twice', async () => {
  const { url } = await own(startRedis());
  const victim = await own(launchWorker(url, '--lock', '1'));
  const executor = await own(connect(url));
  const fits = [3000, 5].map((iterations) => ({ X, y, options: { optimize: { method: 'adam', iterations } } }));
  const told = [];
  const onProgress = ({ stage, iteration }, i) => {
    if (i === 0 && stage === 'optimize' && told.push(iteration) === 1) victim.kill();
  };
  const models = fitMany(GaussianProcess, fits, { executor, onProgress });
  await victim.ended;
  const count = await localWorker(url, { lock: 1000 });
  close(likelihoodsOf(await models), likelihoodsOf(await fitMany(GaussianProcess, fits)), 1e-9);
  assert.ok(count('stalled') >= 1);
  assert.equal(
    told,
    range(told.length).map((i) => i + 1),
  );
});

for (const [name, settings] of [
  ['with persistence', ['--appendonly', 'yes']],
  ['and forgets everything', []],
]) {
  test(`Redis restarts in mid-run ${name}: every result arrives, once`, async () => {
    const redis = await own(startRedis(...settings));
    const executor = await own(connect(redis.url));
    let restarted;
    let calls = 0;
    const objective = async ({ x }) => {
      if (++calls === 3) {
        restarted = redis.kill().then(redis.start);
        await restarted;
      }
      return x * x;
    };
    await localWorker(redis.url, { lock: 1000, objectives: { objective } });
    const fits = range(6).map((i) => ({ X: X.slice(i), y: y.slice(i), options: { optimize: { iterations: 3 } } }));
    const told = [];
    const search = { space: { x: { min: 0, max: 1 } }, budget: 6, initial: 6, concurrency: 6, executor };
    const searching = minimize(objective, { ...search, onTrial: (trial) => told.push(trial) });
    await until(() => calls > 0);
    const [models] = await Promise.all([fitMany(GaussianProcess, fits, { executor }), searching]);
    assert.ok(restarted);
    close(likelihoodsOf(models), likelihoodsOf(await fitMany(GaussianProcess, fits)), 1e-9);
    assert.is(new Set(told.map(({ params }) => params.x)).size, 6);
    assert.equal(
      told.map(({ value }) => value),
      told.map(({ params: { x } }) => x * x),
    );
  });
}

test('a Redis that stays away fails the jobs, closing does not hang, and the process can exit', async () => {
  const redis = await own(startRedis());
  const script = runScript(
    `
    import { GaussianProcess } from 'matheron';
    import { connect, fitMany, startWorker } from 'matheron/queue';
    const worker = await startWorker('${redis.url}', { queue: 'another' });
    const executor = await connect('${redis.url}', { timeout: 1000 });
    await fitMany(GaussianProcess, [{ X: [1, 2], y: [1, 2] }], { executor }).catch((e) => console.log(e.code, e.message));
    await Promise.all([executor.close(), worker.close()]);
    console.log('closed');`,
    { timeout: 20_000 },
  );
  const client = await own(new Redis(redis.url).on('error', () => {}));
  await until(() => client.llen('bull:matheron:wait'));
  await redis.kill();
  const { status, stdout, stderr } = await script;
  assert.equal({ status, stderr }, { status: 0, stderr: '' });
  assert.match(stdout, /^QUEUE_UNAVAILABLE fits\[0\]: Redis at redis:\/\/127.* has not answered for 1 s.*\nclosed\n$/);
});

test('a fault is retried, up to a limit, and invalid input is not', async () => {
  const { url } = await own(startRedis());
  let faults = 1;
  const flaky = (...inputs) => {
    if (faults-- > 0) throw new Error('a passing fault');
    return bell(...inputs);
  };
  const count = await localWorker(url, { kernels: { flaky } });
  const executor = await own(connect(url, { attempts: 2 }));
  const fitWith = (name) => {
    const kernel = kernels.custom({ name, covariance: bell, parameters: { width: 1 } });
    return fitMany(GaussianProcess, [{ X, y, options: { kernel, optimize: false } }], { executor });
  };
  await fitWith('flaky');
  assert.is(count('started'), 2);
  faults = Infinity;
  await fails(() => fitWith('flaky'), 'JOB_FAILED', /fits\[0\]: A fit job failed on every attempt: a passing fault/);
  assert.is(count('started'), 4);

  const bad = [{ X: X.with(7, [1, Number.NaN]), y }];
  await fails(() => fitMany(GaussianProcess, bad, { executor }), 'INVALID_INPUT', /^fits\[0\]: X\[7\]\[1\] is NaN/);
  await fails(() => fitWith('absent'), 'INVALID_OPTION', /lacks the custom kernel 'absent'.*--kernels/);
  const search = { space: { x: { min: 0, max: 1 } }, executor };
  await fails(() => minimize(gated, search), 'INVALID_OPTION', /lacks the objective 'gated'/);
  const code = [{ X, y, options: { mean: () => 0 } }];
  await fails(() => fitMany(GaussianProcess, code, { executor }), 'INVALID_INPUT', /options.mean is a function/);
  assert.is(count('started'), 7);
});

test('an abort stops the running job and withdraws the waiting ones, and so does closing', async () => {
  const { url } = await own(startRedis());
  const count = await localWorker(url);
  const executor = await own(connect(url));
  const [controller, reason] = [new AbortController(), new Error('enough')];
  const options = { executor, signal: controller.signal, onProgress: () => controller.abort(reason) };
  assert.is(await fitMany(GaussianProcess, [endless, endless, endless], options).catch((error) => error), reason);
  await fitMany(GaussianProcess, [{ X, y }], { executor });
  assert.equal([count('started'), count('failed')], [2, 1]);

  const closing = { executor, onProgress: () => void executor.close() };
  await fails(() => fitMany(GaussianProcess, [endless], closing), 'DISPOSED');
  await until(() => count('failed') === 2);
  await fails(() => GaussianProcess.fit(X, y, { executor }), 'DISPOSED', /executor has been closed/);
});

test('an array goes to Redis once, with an expiry; jobs carry keys; and nothing else is left', async () => {
  const { url } = await own(startRedis());
  const client = await own(new Redis(url));
  const executor = await own(connect(url, { expiry: 60_000, shards: 3 }));
  const fits = range(4).map((seed) => ({ X: structuredClone(X), y, options: { seed, optimize: false } }));
  const models = fitMany(GaussianProcess, fits, { executor });
  await until(async () => (await client.llen('bull:matheron:wait')) === 4);
  const chunks = await client.keys('matheron:chunk:*');
  assert.equal((await Promise.all(chunks.map((key) => client.strlen(key)))).sort(), [8 * 60, 8 * 120]);
  for (const left of await Promise.all(chunks.map((key) => client.pttl(key)))) assert.ok(left > 0 && left <= 60_000);
  const [job] = await client.lrange('bull:matheron:wait', 0, 0);
  const order = await client.hget(`bull:matheron:${job}`, 'data');
  assert.ok(order.length < 1000 && chunks.every((key) => order.includes(key.split(':')[2])), order);
  assert.match(await client.info('commandstats'), /cmdstat_set:calls=2,/);

  // Data that vanish are sent again.
  await client.del(chunks[0]);
  await localWorker(url);
  await models;
  await GaussianProcess.fit(X, y, { solver: 'cg', optimize: false, executor });
  await until(async () => (await client.keys('*-*-*-*-*')).length === 0);
  assert.ok((await client.keys('matheron:chunk:*')).length <= 3);
});

test('SIGTERM lets the job in hand finish, and no password is ever shown', async () => {
  const redis = await own(startRedis('--requirepass', 'hunter2'));
  const withPassword = (password) => redis.url.replace('//', `//:${password}@`);
  const worker = await own(
    launchWorker(withPassword('hunter2'), '--objective', 'test/queue/functions.js', '--verbose'),
  );
  const executor = await own(connect(withPassword('hunter2')));
  const gate = join(folder, 'gate');
  const search = minimize(gated, { space: { gate: { choices: [gate] } }, budget: 1, executor });
  await until(() => existsSync(`${gate}.entered`));
  worker.kill('SIGTERM');
  await worker.says(/^stopping/);
  writeFileSync(gate, '');
  assert.equal([(await search).value, await worker.ended], [7, 0]);

  const error = await connect(withPassword('hunter3')).catch((caught) => caught);
  assert.ok(error instanceof MatheronError && /WRONGPASS/.test(error.message), error.message);
  const refused = await runNode(['dist/cli/main.js', 'worker'], { env: { MATHERON_REDIS: withPassword('hunter3') } });
  assert.match(refused.stderr, /^error: Cannot use Redis at .*\[QUEUE_UNAVAILABLE\]\n$/);
  assert.not.match(inspect([worker.lines, error, refused, executor], { depth: 9 }), /hunter/);
});

test('a Redis that evicts keys is refused, and one that is full says so', async () => {
  const { url } = await own(startRedis('--maxmemory', '50mb', '--maxmemory-policy', 'volatile-lru'));
  await fails(() => connect(url), 'QUEUE_UNAVAILABLE', /evicts keys by volatile-lru.*noeviction/);
  const client = await own(new Redis(url));
  await client.config('SET', 'maxmemory-policy', 'noeviction');
  const executor = await own(connect(url));
  await client.config('SET', 'maxmemory', '1');
  await fails(() => fitMany(GaussianProcess, [{ X, y }], { executor }), 'QUEUE_UNAVAILABLE', /OOM/);
});

any.run();
