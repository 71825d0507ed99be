// A sheet of an Excel workbook, which is XML in a zip archive. It is streamed, so its limits hold before it is expanded.

import { posix } from 'node:path';
import { decode, Parser } from 'saxen';
import { type Entry, fromBufferPromise } from 'yauzl';
import { describe, invalidInput, invalidOption, MatheronError, messageOf } from '../../errors.js';
import { DAY_MS } from '../cells/dates.js';
import { foldName } from '../cells/names.js';
import { LIMITS } from '../limits.js';
import { some } from '../words.js';
import { openBody } from './body.js';
import { peek } from './bytes.js';
import { findLayout, isEmpty } from './layout.js';
import type { ReadSettings } from './settings.js';
import { type OpenTable, type Row, requireWidth, textOf, tooLarge } from './table.js';

/** An element that has ended, without its namespace. `within` is the name of its parent. */
interface Element {
  readonly name: string;
  readonly attributes: Record<string, string>;
  readonly within?: string;
  text: string;
}

/** The elements of a file in the archive, a batch at a time, each after its children. */
type Reader = (path: string) => AsyncGenerator<Element[]>;

const SAMPLE_ROWS = 400;
/** The built-in number formats that show a date. */
const DATE_FORMATS = /^(1[4-7]|22|2[7-9]|3[0-16]|5[0-8])$/;

function damaged(source: string, cause: unknown): MatheronError {
  if (cause instanceof MatheronError) return cause;
  return invalidInput(`${source} is a damaged Excel workbook or zip archive: ${messageOf(cause)}. Save it again.`);
}

async function openArchive(bytes: Buffer, source: string): Promise<Reader> {
  const zip = await fromBufferPromise(bytes);
  const entries = new Map<string, Entry>();
  let size = 0;
  for await (const entry of zip.eachEntry()) {
    entries.set(entry.fileName, entry);
    // The stream fails if an entry is larger than it says.
    size += entry.uncompressedSize;
    if (size > LIMITS.bytes) throw tooLarge(source);
  }
  if (!entries.has('xl/workbook.xml'))
    throw invalidInput(`${source} is a zip archive, but no Excel workbook. Unpack it, or save it as .xlsx or CSV.`);
  return async function* (path) {
    const entry = entries.get(path);
    if (!entry) return;
    const [parser, open, ended]: [Parser, Element[], Element[]] = [new Parser(), [], []];
    parser.on('openTag', (tag, attributes) => {
      open.push({ name: tag.replace(/.*:/, ''), attributes: attributes(), within: open.at(-1)?.name, text: '' });
    });
    parser.on('text', (text) => {
      if (open.length > 0) open[open.length - 1].text += decode(text);
    });
    parser.on('closeTag', () => ended.push(open.pop() as Element));
    try {
      let waiting = 0;
      for await (const piece of (await zip.openReadStreamPromise(entry)).setEncoding('utf8')) {
        parser.write(piece);
        waiting = ended.length > 0 ? 0 : waiting + piece.length;
        if (waiting > LIMITS.rowBytes / 16) throw new Error('it has a cell of more than 1 MiB');
        yield ended.splice(0);
      }
      parser.end();
    } catch (cause) {
      throw damaged(source, cause);
    }
  };
}

async function elementsOf(read: Reader, path: string, ...names: string[]): Promise<Element[]> {
  const found: Element[] = [];
  for await (const batch of read(path))
    for (const element of batch) if (names.includes(element.name)) found.push(element);
  return found;
}

/** What cells refer to: the shared texts, and which styles show a date. */
async function readReferences(read: Reader): Promise<{ texts: string[]; dated: boolean[] }> {
  const texts = [''];
  for await (const batch of read('xl/sharedStrings.xml')) {
    for (const { name, within, text } of batch) {
      if (name === 't' && within !== 'rPh') texts[texts.length - 1] += text;
      else if (name === 'si') texts.push('');
    }
  }
  const styles = await elementsOf(read, 'xl/styles.xml', 'numFmt', 'xf');
  const codes = new Map(styles.map(({ name, attributes }) => [name + attributes.numFmtId, attributes.formatCode]));
  const isDate = ({ attributes: { numFmtId } }: Element) =>
    DATE_FORMATS.test(numFmtId) ||
    /[yd]|mmm/i.test(codes.get(`numFmt${numFmtId}`)?.replace(/&quot;.*?&quot;|".*?"|\[.*?\]|\\./g, '') ?? '');
  return { texts, dated: styles.filter(({ within }) => within === 'cellXfs').map(isDate) };
}

async function* rowsOf(
  sheet: AsyncIterable<Element[]>,
  source: string,
  spell: (cell: Element, value: string) => string,
) {
  let [line, column, value] = [0, -1, ''];
  let cells: string[] = [];
  for await (const batch of sheet) {
    const rows: Row[] = [];
    for (const element of batch) {
      const { name, attributes, within, text } = element;
      if (name === 'v' || (name === 't' && within !== 'rPh')) value += text;
      else if (name === 'c') {
        const letters = [...(attributes.r?.match(/^[A-Z]+/)?.[0] ?? '')];
        column = (letters.reduce((sum, letter) => 26 * sum + letter.charCodeAt(0) - 64, 0) || column + 2) - 1;
        requireWidth(source, column + 1);
        if (value !== '') cells[column] = textOf(spell(element, value)).trim();
        value = '';
      } else if (name === 'row') {
        line = Number(attributes.r ?? line + 1);
        if (!isEmpty(cells)) rows.push({ line, cells: Array.from(cells, (cell = '') => cell) });
        [cells, column] = [[], -1];
      }
    }
    yield rows;
  }
}

/** Opens the sheet that is asked for or else, of those that have rows, the first with an expected name in its header. */
export async function openXlsx(
  bytes: Buffer,
  source: string,
  expected: readonly string[],
  settings: ReadSettings,
): Promise<OpenTable> {
  const read = await openArchive(bytes, source).catch((cause) => Promise.reject(damaged(source, cause)));
  const book = await elementsOf(read, 'xl/workbook.xml', 'sheet', 'workbookPr');
  const links = await elementsOf(read, 'xl/_rels/workbook.xml.rels', 'Relationship');
  const { texts, dated } = await readReferences(read);
  const epoch = book.some(({ attributes }) => /1|true/.test(attributes.date1904)) ? 24_107 : 25_569;
  const spell = ({ attributes: { t = 'n', s = '0' } }: Element, value: string): string => {
    if (t === 's') return texts[Number(value)] ?? '';
    if (t === 'b') return String(value === '1');
    if (t !== 'n') return value;
    return textOf(dated[Number(s)] ? new Date(Math.round((Number(value) - epoch) * DAY_MS)) : Number(value));
  };

  const sheets = book.filter(({ name }) => name === 'sheet').map(({ attributes }) => attributes);
  const names = sheets.map(({ name = '' }) => decode(name));
  const offered = [...sheets.keys()].filter((k) =>
    settings.sheet === undefined ? !/hidden/i.test(sheets[k].state) : foldName(names[k]) === foldName(settings.sheet),
  );
  if (offered.length === 0)
    throw invalidOption(`${source} has no sheet ${describe(settings.sheet)}. Its sheets are: ${some(names, 40)}.`);
  const sample = async (k: number) => {
    const id = Object.entries(sheets[k]).find(([key]) => key.endsWith(':id'))?.[1];
    const target = links.find(({ attributes }) => attributes.Id === id)?.attributes.Target ?? '';
    const [head, batches] = await peek(rowsOf(read(posix.resolve('/xl', target).slice(1)), source, spell), SAMPLE_ROWS);
    const top = head
      .flat()
      .slice(0, SAMPLE_ROWS)
      .map(({ cells }) => cells);
    const width = Math.max(0, ...top.map(({ length }) => length));
    const padded = (cells: string[]) => Object.assign(new Array<string>(width).fill(''), cells);
    async function* rows(): AsyncGenerator<Row> {
      for await (const batch of batches) for (const { line, cells } of batch) yield { line, cells: padded(cells) };
    }
    const layout = findLayout(top.map(padded), expected, settings.header);
    return {
      k,
      rows,
      layout,
      merit: 2 * layout.matches + Number(layout.measured.includes(true)) + Math.sign(width) / 2,
    };
  };
  let best = await sample(offered[0]);
  for (const k of offered.slice(1)) {
    const other = await sample(k);
    if (other.merit > best.merit) best = other;
  }
  if (offered.length > 1)
    settings.warn(`${source} is read from its sheet ${describe(names[best.k])}. For another, pass options.sheet.`);
  return openBody(best.rows(), source, best.layout, { ...settings, delimiter: ',', counted: 'row' });
}
