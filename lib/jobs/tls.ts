import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';

type Pem = string | Uint8Array;

/** How to reach a Redis by TLS. Any other option of Node's `tls.connect` is passed on too. */
export interface TlsOptions {
  /** The certificates to trust, in place of the well-known ones. */
  ca?: Pem | readonly Pem[];
  /** This client's certificate, for a server that asks for one. */
  cert?: Pem;
  /** Its private key. */
  key?: Pem;
  passphrase?: string;
  /** The name that is sent to the server, and that its certificate must have; the URL's host by default. */
  servername?: string;
  rejectUnauthorized?: boolean;
}

/** The value is not shown, since it may be a key. */
export const checkTls: check.Check<TlsOptions> = (value, name) => {
  if (!check.isRecord(value)) throw invalidOption(`${name} must be an object of TLS options, such as { ca }.`);
  return Object.fromEntries(Object.entries(value).filter(([, setting]) => setting !== undefined));
};
