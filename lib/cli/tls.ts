// The flags of the commands that reach a Redis by TLS.

import type { Command } from 'commander';
import { readWhole } from '../io/files.js';
import type { TlsOptions } from '../jobs/tls.js';

export type TlsFlags = Partial<Record<'tlsCa' | 'tlsCert' | 'tlsKey' | 'tlsServername', string>>;

export function addTlsFlags(command: Command): Command {
  return command
    .option('--tls-ca <file>', "the authority of Redis's certificate, if it is a private one")
    .option('--tls-cert <file>', 'a client certificate, for a Redis that asks for one')
    .option('--tls-key <file>', 'its private key')
    .option('--tls-servername <name>', "the name in Redis's certificate; the URL's host by default");
}

export async function tlsOf({ tlsCa, tlsCert, tlsKey, tlsServername }: TlsFlags): Promise<TlsOptions | undefined> {
  const [ca, cert, key] = await Promise.all(
    [tlsCa, tlsCert, tlsKey].map((path) => (path ? readWhole(path) : undefined)),
  );
  return ca || cert || key || tlsServername ? { ca, cert, key, servername: tlsServername } : undefined;
}
