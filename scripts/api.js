// The API reference, from the declarations in dist/. Run as a program, it rewrites docs/reference/api/.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { root } from './addon/shell.js';
import { Declarations } from './declarations.js';

export const API_FOLDER = join(root, 'docs/reference/api');

const LEADING_COMMENTS = /^(?:\/\*\*((?:(?!\*\/)[\s\S])*)\*\/\n)*/;
const HIDDEN_MEMBER =
  /^(?: {4}\/\*\*(?:(?!\*\/)[\s\S])*\*\/\n)? {4}(?:#private|private |protected )(?:.*\{\n[\s\S]*?\n {4}\})?.*\n/gm;
const IMPORT_PREFIX = /import\(["'].*?["']\)\./g;
/** A member of an object such as `kernels` that stands for a function declared elsewhere. */
const FUNCTION_MEMBER = /^( +)(?:readonly )?(\w+): typeof ((?:import\(.*?\)\.)?\w+);$/gm;
const SECTIONS = ['Classes', 'Functions and objects', 'Types', 'Types that are not exported'];

const byName = (a, b) => a.name.localeCompare(b.name, 'en');
const oneLine = (comment) => comment.replace(/\n *\*(?!\/)/g, ' ').replace(/\s+/g, ' ');
const escaped = (text) => text.replace(/`[^`]*`|[*_<]/g, (match) => (match.length > 1 ? match : `\\${match}`));

/** One statement's own doc comment, and its public code. */
function parse(source) {
  const [comments, comment = ''] = source.match(LEADING_COMMENTS);
  const code = source.slice(comments.length).replace(/^(?:export )?(?:declare )?/, '');
  return { summary: oneLine(comment).trim(), code: code.replace(HIDDEN_MEMBER, '') };
}

/** A declaration under the name that users know: its summary, its code, and the declarations that the code names. */
function describe(declarations, found, name) {
  const uses = [];
  const use = (path, code) =>
    uses.push(...declarations.namedIn(path, code.replace(/\/\*\*[\s\S]*?\*\//g, '').replaceAll('"', "'")));
  const asMethod = (line, indent, member, target) => {
    const [method] = declarations.namedIn(found.path, target.replaceAll('"', "'"));
    if (!method?.texts[0].startsWith('function')) {
      use(found.path, target);
      return line;
    }
    return method.sources
      .map(parse)
      .map(({ summary, code }) => {
        use(method.path, code.replace(/^function \w+/, ''));
        return `${summary && `/** ${summary} */\n`}${code.replace(/^function \w+/, member)}`.replace(/^/gm, indent);
      })
      .join('\n');
  };
  const statements = found.sources.map(parse);
  const code = statements
    .map((statement, i) => {
      use(found.path, statement.code.replace(FUNCTION_MEMBER, ''));
      const comment = i > 0 && statement.summary ? `/** ${statement.summary} */\n` : '';
      return comment + statement.code.replace(` ${found.name}`, ` ${name}`).replace(FUNCTION_MEMBER, asMethod);
    })
    .join('\n')
    .replace(IMPORT_PREFIX, '')
    .replace(/^(?: {4})+/gm, (indent) => indent.slice(indent.length / 2));
  const kind = found.texts[0].match(/class|function|const|interface|type/)[0];
  return {
    found,
    name,
    kind,
    summary: statements[0].summary,
    code,
    uses: [...new Set(uses)].filter((other) => other !== found),
  };
}

/** Each entry point's `exports`, and the `hidden` declarations that it is the first to lead to, in alphabetical order. */
export function entryPoints() {
  const declarations = new Declarations();
  const entries = declarations.entryPoints(root);
  const listed = new Set(entries.flatMap(({ exported }) => [...exported.values()]));
  return entries.map(({ entry, exported }) => {
    const exports = [...exported].map(([name, found]) => describe(declarations, found, name)).sort(byName);
    const reached = [...exports];
    for (const { uses } of reached) {
      for (const found of uses.filter((other) => !listed.has(other))) {
        listed.add(found);
        reached.push(describe(declarations, found, found.name));
      }
    }
    return { name: entry, exports, hidden: reached.slice(exports.length).sort(byName) };
  });
}

/** An entry point's file and sections. Headings that differ only in case get numbered anchors, as on GitHub. */
function layOut({ name, exports, hidden }) {
  const ofKinds = (...kinds) => exports.filter(({ kind }) => kinds.includes(kind));
  const sections = [ofKinds('class'), ofKinds('function', 'const'), ofKinds('interface', 'type'), hidden];
  const [anchors, counts] = [new Map(), new Map()];
  for (const item of sections.flat()) {
    const slug = item.name.toLowerCase();
    const count = counts.get(slug) ?? 0;
    counts.set(slug, count + 1);
    anchors.set(item.found, count ? `${slug}-${count}` : slug);
  }
  return { name, file: `${name.split('/').at(-1)}.md`, sections, anchors };
}

/** The text of each page, by its file's name. */
export function reference() {
  const pages = entryPoints().map(layOut);
  const render = (page) => {
    const link = (found, name = found.name) => {
      const home = [page, ...pages].find(({ anchors }) => anchors.has(found));
      return `[\`${name}\`](${home === page ? '' : home.file}#${home.anchors.get(found)})`;
    };
    const entry = ({ name, summary, code, uses }) => [
      `### \`${name}\``,
      escaped(summary),
      `\`\`\`ts\n${code}\n\`\`\``,
      uses.length > 0 && `See ${uses.map((found) => link(found)).join(', ')}.`,
    ];
    const values = page.sections.slice(0, 2).flat();
    const blocks = [
      `# \`${page.name}\``,
      'Part of [the manual](../../README.md). `npm run format` writes this page from the type declarations.',
      values.map(({ found, name }) => link(found, name)).join(', '),
      ...page.sections.flatMap((items, i) => (items.length > 0 ? [`## ${SECTIONS[i]}`, ...items.flatMap(entry)] : [])),
    ];
    return `${blocks.filter(Boolean).join('\n\n')}\n`;
  };
  return Object.fromEntries(pages.map((page) => [page.file, render(page)]));
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const pages = reference();
  rmSync(API_FOLDER, { recursive: true, force: true });
  mkdirSync(API_FOLDER, { recursive: true });
  for (const [file, text] of Object.entries(pages)) writeFileSync(join(API_FOLDER, file), text);
}
