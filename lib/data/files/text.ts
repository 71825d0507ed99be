// Bytes as text, in whatever encoding they were saved.

import { isAscii, isUtf8 } from 'node:buffer';
import { detect } from 'chardet';
import iconv from 'iconv-lite';
import { describe, invalidInput, invalidOption } from '../../errors.js';
import { LIMITS } from '../limits.js';
import { peek } from './bytes.js';
import type { ReadSettings } from './settings.js';

const MARKS = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
] as const;

/** A wide encoding, from its byte-order mark or from the zero bytes that it puts beside digits. */
function wideEncoding(head: Buffer): string | undefined {
  const start = head.toString('hex', 0, 4);
  const marked = MARKS.find(([mark]) => start.startsWith(mark));
  if (marked) return marked[1];
  const zeros = (parity: number) => head.filter((byte, i) => byte === 0 && i % 2 === parity).length / head.length;
  if (zeros(1) > 0.3 && zeros(0) < 0.05) return 'utf-16le';
  return zeros(0) > 0.3 && zeros(1) < 0.05 ? 'utf-16be' : undefined;
}

function requireText(head: Buffer, name: string): void {
  const old = head.toString('hex', 0, 4) === 'd0cf11e0';
  if (!old && head.filter((byte) => byte < 9).length <= 2 + head.length / 50) return;
  const format = old ? 'an old or encrypted Excel workbook' : 'a binary file';
  throw invalidInput(`${name} is ${format}, not text. Save its table as CSV or .xlsx.`);
}

/** A Western page has few accents in a row. Other scripts are told apart by the statistics of their words. */
function guessCodePage(bytes: Buffer): string {
  const words = bytes.toString('latin1').match(/[@-~\x80-\xff]+/g) ?? [];
  const foreign = words.filter((word) => /[\x80-\xff]/.test(word)).slice(0, 2000);
  if (!foreign.some((word) => /[\x80-\xff]{3}|([\x80-\xff].){3}/.test(word))) return 'windows-1252';
  const guess = detect(Buffer.from(foreign.join(' '), 'latin1'));
  return guess && !/^(utf|iso-8859-1$)/i.test(guess) && iconv.encodingExists(guess) ? guess : 'windows-1252';
}

const longLine = (name: string) => invalidInput(`${name} has a line above the limit of 16 MiB. Shorten it.`);

/** Pieces that split no character: they end where lines do or, in a very long one, after a comma. */
async function* wholeLines(chunks: AsyncIterable<Buffer>, name: string): AsyncGenerator<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const end = Math.max(chunk.lastIndexOf('\n'), chunk.lastIndexOf('\r')) + 1 || chunk.lastIndexOf(',') + 1;
    if (end > 0) yield Buffer.concat([rest, chunk.subarray(0, end)]);
    rest = end > 0 ? chunk.subarray(end) : Buffer.concat([rest, chunk]);
    if (rest.length > LIMITS.rowBytes) throw longLine(name);
  }
  yield rest;
}

function wordWith(pattern: RegExp, text: string): string {
  return describe(text.split(/[,;\t\r\n"]/).find((word) => pattern.test(word)));
}

/** UTF-8 or a code page, which cannot be told apart until a byte is outside ASCII. */
async function* decodeUnmarked(chunks: AsyncIterable<Buffer>, name: string, { warn }: ReadSettings) {
  let encoding: string | undefined;
  for await (const bytes of wholeLines(chunks, name)) {
    if (!encoding && !isAscii(bytes)) {
      const text = bytes.toString();
      const [valid, invalid] = [/[^\p{ASCII}\uFFFD]/gu, /\uFFFD/g].map((pattern) => text.match(pattern)?.length ?? 0);
      encoding = isUtf8(bytes) || valid > invalid ? 'utf-8' : guessCodePage(bytes);
      if (encoding !== 'utf-8') {
        const example = wordWith(/\P{ASCII}/u, iconv.decode(bytes, encoding));
        warn(
          `${name} is not UTF-8. It was read as ${encoding}, giving ${example}; if that is wrong, pass options.encoding.`,
        );
      }
    }
    if (encoding === 'utf-8' && !isUtf8(bytes)) {
      const example = wordWith(/\uFFFD/, bytes.toString());
      throw invalidInput(
        `${name} mixes UTF-8 with another encoding, in ${example}. Correct it, or pass options.encoding.`,
      );
    }
    yield iconv.decode(bytes, encoding ?? 'utf-8');
  }
}

export async function* decode(
  chunks: AsyncIterable<Buffer>,
  name: string,
  settings: ReadSettings,
): AsyncGenerator<string> {
  const [start, all] = await peek(chunks, 4096);
  const head = Buffer.concat(start).subarray(0, 4096);
  const encoding = settings.encoding ?? wideEncoding(head);
  if (encoding === undefined) {
    requireText(head, name);
    return yield* decodeUnmarked(all, name, settings);
  }
  if (!iconv.encodingExists(encoding)) {
    throw invalidOption(
      `options.encoding ${encoding} is unknown. Use a name such as utf-8, windows-1252 or shift_jis.`,
    );
  }
  const decoder = iconv.getDecoder(encoding);
  for await (const bytes of all) yield decoder.write(bytes);
  yield decoder.end() ?? '';
}

/** The lines of a text, a batch at a time, without their endings or any NUL. */
export async function* linesOf(text: AsyncIterable<string>, name: string): AsyncGenerator<string[]> {
  let rest = '';
  let afterReturn = false;
  for await (const piece of text) {
    const lines: string[] = piece
      .slice(Number(afterReturn && piece[0] === '\n'))
      .replaceAll('\0', '')
      .split(/\r\n|\n|\r/);
    if (piece) afterReturn = piece.endsWith('\r');
    lines[0] = rest + lines[0];
    rest = lines.pop() as string;
    if (rest.length > LIMITS.rowBytes) throw longLine(name);
    yield lines;
  }
  if (rest) yield [rest];
}
