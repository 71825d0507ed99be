// Charts as one SVG, or as a page that needs no script and fetches nothing.

import type { Spec } from './chart.js';
import { compile, parse, type TopLevelSpec, View } from './vega.js';

/** With no canvas to measure on, Vega takes text to be half as wide again as it is, and the limits allow for that. */
const CONFIG = {
  aria: false,
  font: 'Helvetica, Arial, sans-serif',
  padding: 12,
  view: { stroke: null },
  concat: { spacing: 40 },
  title: {
    anchor: 'start',
    frame: 'group',
    fontSize: 15,
    subtitleFontSize: 12,
    subtitleColor: '#555555',
    limit: 760,
    offset: 10,
  },
  axis: { gridColor: '#eeeeee', labelFontSize: 12, titleFontSize: 13, titleLimit: 560, labelLimit: 240, tickCount: 6 },
  legend: { labelLimit: 240, labelFontSize: 12, titleFontSize: 12 },
};

const STYLE = `
  body { font: 15px/1.5 Helvetica, Arial, sans-serif; color: #222; background: #fff; max-width: 1100px; margin: 2em auto; padding: 0 1em }
  h1 { font-size: 1.6em; margin-bottom: 0.3em; overflow-wrap: anywhere }
  p { margin: 0.2em 0 }
  section { display: flex; flex-wrap: wrap; gap: 1.5em; margin: 1.5em 0; align-items: flex-start }
  svg { max-width: 100%; height: auto }
  table { border-collapse: collapse; font-variant-numeric: tabular-nums }
  th, td { padding: 0.2em 0.8em; border-bottom: 1px solid #ddd; text-align: right }
  th:first-child, td:first-child { text-align: left }`;

export interface Page {
  readonly title: string;
  readonly notes: readonly string[];
  /** Each has its headings in its first row. */
  readonly tables: readonly (readonly (readonly string[])[])[];
  readonly charts: readonly Spec[];
}

async function draw(chart: Spec): Promise<string> {
  const { spec } = compile({ ...chart, config: CONFIG } as unknown as TopLevelSpec);
  const svg = await new View(parse(spec), { renderer: 'none' }).toSVG();
  // XML allows no control characters, even escaped.
  return svg.replace(/[\p{Cc}\uFFFE\uFFFF]/gu, ' ');
}

export async function renderSvg({ charts }: Page, columns = 2): Promise<string> {
  const resolve = { scale: { color: 'independent' } };
  return `${await draw(charts.length > 1 ? { concat: charts, columns, resolve } : charts[0])}\n`;
}

/** An element that holds text, whatever characters that has. */
function element(tag: string, text: string): string {
  return `<${tag}>${text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)}</${tag}>`;
}

export async function renderHtml({ title, notes, tables, charts }: Page): Promise<string> {
  const row = (cells: readonly string[], i: number) =>
    `<tr>${cells.map((cell) => element(i ? 'td' : 'th', cell)).join('')}</tr>`;
  const pictures: string[] = [];
  for (const chart of charts) pictures.push(await draw(chart));
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
${element('title', title)}
<style>${STYLE}
</style>
${element('h1', title)}
${notes.map((note) => element('p', note)).join('\n')}
<section>${tables.map((rows) => `<table>${rows.map(row).join('')}</table>`).join('\n')}</section>
<section>${pictures.join('\n')}</section>
</html>
`;
}
