// TLS, failovers, silence, servers that forbid commands, and what is left in Redis.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { minimize } from 'matheron';
import { connect, startWorker } from 'matheron/queue';
import { test as any } from 'uvu';
import * as assert from 'uvu/assert';
import { fails } from '../support/assert.js';
import { scratchFolder } from '../support/child.js';
import { launch, launchWorker, needingRedis, owning, startProxy, startRedis, until } from '../support/redis.js';

const test = needingRedis(any);
const own = owning(any);
const echo = ({ x }) => x;
const worker = (url, options) => own(startWorker(url, { objectives: { echo }, ...options }));
const roundTrip = async (executor, x) =>
  assert.is((await minimize(echo, { space: { x: { choices: [x] } }, executor })).value, x);

test('however rediss: is spelled, nothing is sent in clear', async () => {
  const openings = [];
  const listener = createServer((socket) => socket.once('data', (bytes) => openings.push(bytes) && socket.destroy()));
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  await own(listener);
  const rest = `//:hunter2@127.0.0.1:${listener.address().port}`;
  const urls = [`REDISS:${rest}`, `Rediss:${rest}`, ` rediss:${rest}`, `redi\tss:${rest}`, `rediss:${rest}?tls=`];
  for (const url of urls) await fails(() => connect(url), 'QUEUE_UNAVAILABLE');
  await fails(() => startWorker(`redis:${rest}`, { tls: {} }), 'QUEUE_UNAVAILABLE');
  // 22 opens a TLS handshake.
  assert.equal(
    openings.map((bytes) => [bytes[0], bytes.includes('hunter2')]),
    new Array(6).fill([22, false]),
  );
  await fails(() => connect(rest), 'INVALID_OPTION', /^(?!.*hunter)/);
});

test("TLS sends the server's name, checks its certificate, and takes a private authority", async () => {
  const [keyFile, certFile] = ['key.pem', 'cert.pem'].map((name) => join(scratchFolder(), name));
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=localhost'.split(' ');
  assert.is(spawnSync('openssl', [...request, '-keyout', keyFile, '-out', certFile]).status, 0);
  const [key, cert] = [keyFile, certFile].map((path) => readFileSync(path));
  const proxy = await own(startProxy((await own(startRedis())).url, { key, cert, ca: cert, requestCert: true }));
  const url = `rediss://localhost:${proxy.port}`;
  await fails(() => connect(url), 'QUEUE_UNAVAILABLE', /self.signed/);
  await own(launchWorker(url, '--tls-ca', certFile, '--tls-cert', certFile, '--tls-key', keyFile));
  const executor = await own(connect(url, { tls: { ca: cert, cert, key } }));
  assert.equal([await executor.shards(), new Set(proxy.names)], [1, new Set(['localhost'])]);
});

test('jobs go on after the primary is demoted, and fail clearly if there is no other', async () => {
  const [first, second] = [await own(startRedis()), await own(startRedis())];
  const proxy = await own(startProxy(first.url));
  await worker(proxy.url);
  const executor = await own(connect(proxy.url));
  await roundTrip(executor, 1);
  const stranded = await own(connect(first.url, { timeout: 1000 }));
  proxy.route(second.url);
  await (await own(new Redis(first.url))).replicaof('127.0.0.1', new URL(second.url).port);
  await roundTrip(executor, 2);
  await fails(() => roundTrip(stranded, 3), 'QUEUE_UNAVAILABLE', /read-only replica for 1 s/);
  await fails(() => connect(first.url), 'QUEUE_UNAVAILABLE', /read-only replica/);
});

test('connections that go silent are replaced', async () => {
  const proxy = await own(startProxy((await own(startRedis())).url));
  await worker(proxy.url, { lock: 3000 });
  const executor = await own(connect(proxy.url, { timeout: 9000 }));
  await roundTrip(executor, 1);
  proxy.mute();
  await roundTrip(executor, 2);
});

test("workers are counted without CLIENT, and only this database's", async () => {
  const { url } = await own(startRedis('--user', 'default', 'on', 'nopass', '~*', '&*', '+@all', '-client'));
  const [leaving] = await Promise.all([worker(url), worker(url), worker(url), worker(`${url}/1`)]);
  assert.is(await (await own(connect(url))).shards(), 3);
  await leaving.close();
  assert.is(await (await own(connect(url))).shards(), 2);
});

test('what a dead program sent, and what came of it, expires with no later job', async () => {
  const { url } = await own(startRedis());
  const client = await own(new Redis(url));
  const source = `
    import { minimize } from 'matheron';
    import { connect } from 'matheron/queue';
    const executor = await connect('${url}', { expiry: 2000 });
    await minimize(function echo() {}, { space: { x: { min: 0, max: 1 } }, concurrency: 2, executor });`;
  const program = await own(launch(process.execPath, ['--input-type=module', '--eval', source]));
  await until(async () => (await client.llen('bull:matheron:wait')) === 2);
  const [job] = await client.lrange('bull:matheron:wait', 0, 0);
  await until(async () => (await client.pttl(`bull:matheron:${job}`)) > 0);
  await program.kill();
  await worker(url);
  await until(async () => (await client.llen('bull:matheron:wait')) === 0);
  await until(
    async () => (await client.keys('*-*-*-*-*')).length + (await client.exists('bull:matheron:events')) === 0,
  );
});

any.run();
