// Where a study's lines are kept. A store only appends and reads, and has one call under way at a time.

import { open } from 'node:fs/promises';
import { resolve } from 'node:path';
import { pathOf } from '../../data/files/path.js';
import { fileError, invalidOption, MatheronError, messageOf } from '../../errors.js';
import { closeLink, type Link, openLink, unavailable, within } from '../../jobs/redis.js';
import { badStudy, couldBeStudy } from './events.js';

export interface Reading {
  /** Those added since the last reading, or if `rewound`, all. */
  readonly lines: readonly string[];
  /** Whether it no longer has what was read before. */
  readonly rewound: boolean;
  /** The time by a clock that all its users share. */
  readonly now: number;
}

export interface Store {
  /** For messages. */
  readonly address: string;
  read(): Promise<Reading>;
  /** `durable` lines are on the disk when it returns, if the store allows. */
  append(lines: readonly string[], durable: boolean): Promise<void>;
  close(): Promise<void>;
}

/** So many bytes are read again, to see that a file is still the one that was read. */
const OVERLAP = 32;
/** So many bytes tell whether a file is a study's. */
const SAMPLE = 2 ** 16;
/** So many lines go to Redis in one command. */
const BATCH = 1000;
/** The most patience that a silent connection gets, in milliseconds, before a new one is tried. */
const PATIENCE = 30_000;

/** The system makes each write to a file that is open for appending land whole, after all others. */
class FileStore implements Store {
  readonly address: string;
  readonly #path: string;
  #offset = 0;
  #seen: Buffer = Buffer.alloc(0);
  #torn = false;

  constructor(path: string) {
    this.address = path;
    this.#path = resolve(path);
  }

  async read(): Promise<Reading> {
    let bytes = await this.#from(this.#offset - this.#seen.length);
    const rewound = !bytes.subarray(0, this.#seen.length).equals(this.#seen);
    if (rewound) [this.#offset, this.#seen, bytes] = [0, Buffer.alloc(0), await this.#from(0)];
    // Nothing may be appended to somebody's other file.
    if (this.#offset === 0 && !couldBeStudy(bytes.toString('utf8', 0, SAMPLE))) {
      throw badStudy(this.address, 'the file holds something else. Name a new file.');
    }

    const lines: string[] = [];
    let begin = this.#seen.length;
    for (let end = bytes.indexOf('\n', begin); end >= 0; end = bytes.indexOf('\n', begin)) {
      lines.push(bytes.toString('utf8', begin, end));
      begin = end + 1;
    }
    this.#offset += begin - this.#seen.length;
    this.#seen = Buffer.from(bytes.subarray(Math.max(0, begin - OVERLAP), begin));
    this.#torn = begin < bytes.length;
    // A line with no end may be whole, and will be read again.
    return { lines: [...lines, bytes.toString('utf8', begin)], rewound, now: Date.now() };
  }

  async append(lines: readonly string[], durable: boolean): Promise<void> {
    const bytes = Buffer.from(`${this.#torn ? '\n' : ''}${lines.join('\n')}\n`);
    try {
      const file = await open(this.#path, 'a');
      try {
        const { bytesWritten } = await file.write(bytes);
        if (bytesWritten < bytes.length) throw Object.assign(new Error('a short write'), { code: 'ENOSPC' });
        if (durable) await file.datasync();
      } finally {
        await file.close();
      }
    } catch (cause) {
      throw fileError('write', this.address, cause);
    }
  }

  async close(): Promise<void> {}

  async #from(position: number): Promise<Buffer> {
    try {
      const file = await open(this.#path);
      try {
        const buffer = Buffer.allocUnsafe(Math.max(1, (await file.stat()).size - position));
        return buffer.subarray(0, (await file.read(buffer, 0, buffer.length, position)).bytesRead);
      } finally {
        await file.close();
      }
    } catch (cause) {
      if ((cause as NodeJS.ErrnoException).code === 'ENOENT') return Buffer.alloc(0);
      throw fileError('read', this.address, cause);
    }
  }
}

/** A list of lines. */
class RedisStore implements Store {
  readonly address: string;
  readonly #link: Link;
  readonly #key: string;
  readonly #timeout: number;
  #count = 0;
  #last?: string;

  constructor(link: Link, name: string, timeout: number) {
    this.address = `${link.address} under '${name}'`;
    this.#link = link;
    this.#key = `matheron:study:${name}`;
    this.#timeout = timeout;
  }

  async read(): Promise<Reading> {
    const { redis } = this.#link;
    const from = (index: number) => this.#answer(redis.lrange(this.#key, index, -1));
    const [[seconds, micros], tail] = await Promise.all([
      this.#answer(redis.time()),
      from(Math.max(0, this.#count - 1)),
    ]);
    const rewound = this.#count > 0 && tail[0] !== this.#last;
    const lines = rewound ? await from(0) : tail.slice(Math.min(1, this.#count));
    this.#count = (rewound ? 0 : this.#count) + lines.length;
    this.#last = lines.at(-1) ?? this.#last;
    return { lines, rewound, now: 1000 * Number(seconds) + Math.floor(Number(micros) / 1000) };
  }

  async append(lines: readonly string[]): Promise<void> {
    for (let i = 0; i < lines.length; i += BATCH)
      await this.#answer(this.#link.redis.rpush(this.#key, ...lines.slice(i, i + BATCH)));
  }

  close(): Promise<void> {
    return closeLink(this.#link);
  }

  async #answer<T>(command: Promise<T>): Promise<T> {
    try {
      if (await within(this.#timeout, command)) return await command;
      throw this.#link.overdue(this.#timeout);
    } catch (error) {
      throw error instanceof MatheronError
        ? error
        : unavailable(`Redis at ${this.#link.address} refused a command: ${messageOf(error)}`);
    }
  }
}

/** Whether it is a URL other than a file's. It may hold a password, so it must never be taken for a path. */
export function isRemote(location: string | URL): boolean {
  return location instanceof URL ? location.protocol !== 'file:' : /^\s*([a-z][\w+.-]+:\/\/|rediss?:)/i.test(location);
}

export async function openStore(
  location: string | URL,
  options: { name?: string; tls?: object; timeout: number },
): Promise<Store> {
  const { name, tls, timeout } = options;
  if (!isRemote(location)) return new FileStore(pathOf(location));
  if (name === undefined) throw invalidOption("A study in Redis needs options.name, such as 'tuning'.");
  return new RedisStore(
    await openLink(String(location), { tls, patience: Math.min(timeout, PATIENCE) }),
    name,
    timeout,
  );
}
