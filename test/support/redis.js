// A real redis-server on loopback, and workers for it as processes of their own. All of them end with this process.
import { spawn, spawnSync } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { createConnection, createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer as createTlsServer } from 'node:tls';
import { root, scratchFolder } from './child.js';

export const hasRedis = spawnSync('redis-server', ['--version']).status === 0;

/** uvu's `test`, or its `skip` where there is no server to test on. The runner reads the reason. */
export function needingRedis(test) {
  if (hasRedis) return test;
  console.log('Skipping: redis-server is not installed');
  return test.skip;
}

const folders = scratchFolder();
const children = new Set();
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
});

/** A child process, and the lines that it has printed. */
export function launch(command, args, env) {
  const child = spawn(command, args, { cwd: root, env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  const [lines, news] = [[], new EventEmitter()];
  children.add(child);
  for (const input of [child.stdout, child.stderr]) {
    createInterface({ input }).on('line', (line) => news.emit('change', lines.push(line)));
  }
  const ended = once(child, 'close').then(([code, signal]) => {
    children.delete(child);
    news.emit('change');
    return signal ?? code;
  });
  return {
    lines,
    ended,
    /** Waits until `count` of its lines match. */
    async says(pattern, count = 1) {
      while (lines.filter((line) => pattern.test(line)).length < count) {
        if (!children.has(child)) throw new Error(`${command} ended without ${pattern}:\n${lines.join('\n')}`);
        await once(news, 'change');
      }
    },
    kill(signal = 'SIGKILL') {
      child.kill(signal);
      return ended;
    },
  };
}

/** A loopback port that was open a moment ago, and is closed now. */
export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** `settings` are more of redis-server's arguments. It keeps its port and its folder when it is started again. */
export async function startRedis(...settings) {
  const [port, folder] = [await freePort(), mkdtempSync(join(folders, 'redis-'))];
  let server;
  const redis = {
    url: `redis://127.0.0.1:${port}`,
    async start() {
      server = launch('redis-server', [
        '--bind',
        '127.0.0.1',
        '--port',
        port,
        '--dir',
        folder,
        '--save',
        '',
        ...settings,
      ]);
      await server.says(/Ready to accept connections/);
      return redis;
    },
    kill: () => server.kill(),
  };
  return redis.start();
}

/** `matheron worker` on one thread, once it is ready. */
export async function launchWorker(url, ...flags) {
  const args = [join(root, 'dist/cli/main.js'), 'worker', '--redis', url, ...flags];
  const worker = launch(process.execPath, args, { MATHERON_THREADS: '1' });
  await worker.says(/ready/);
  return worker;
}

/**
 * An address in front of a Redis, as a host name or a load balancer is. `route` sends new connections elsewhere, and
 * `mute` has the open ones lose everything. With `secure`, it ends TLS, and `names` lists what clients asked for.
 */
export async function startProxy(url, secure) {
  const [pairs, names] = [[], []];
  let target = url;
  const relay = (client) => {
    const server = createConnection(new URL(target).port, '127.0.0.1');
    names.push(client.servername);
    pairs.push([client, server]);
    for (const [from, to] of [
      [client, server],
      [server, client],
    ]) {
      from
        .on('error', () => {})
        .on('close', () => to.destroy())
        .pipe(to);
    }
  };
  const listener = (secure ? createTlsServer(secure, relay) : createServer(relay)).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const { port } = listener.address();
  return {
    port,
    names,
    url: `redis://127.0.0.1:${port}`,
    route(next) {
      target = next;
    },
    mute() {
      for (const socket of pairs.flat()) socket.unpipe().resume();
    },
    close() {
      for (const socket of pairs.flat()) socket.destroy();
      listener.close();
    },
  };
}

/** Gives a function that closes or kills what it is given when the current test ends. */
export function owning(test) {
  const cleanups = [];
  test.after.each(async () => {
    for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
  });
  return async (made) => {
    const thing = await made;
    cleanups.push(() => (thing.kill ?? thing.close ?? thing.disconnect).call(thing));
    return thing;
  };
}

export async function until(condition) {
  for (let turns = 0; !(await condition()); turns++) {
    if (turns === 6000) throw new Error(`never: ${condition}`);
    await sleep(10);
  }
}
