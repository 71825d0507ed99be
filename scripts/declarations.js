// The public declarations and the command line, as a list of facts that every later release must keep.
//
//   node scripts/declarations.js             records additions in types/public-api.txt
//   node scripts/declarations.js --accept    also drops the facts that no longer hold
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { root } from './addon/shell.js';

const SNAPSHOT = join(root, 'types/public-api.txt');

const DECLARATION = /^(?:export )?(?:declare )?((?:abstract )?(?:class|function|const|interface|type) (\w+).*)/s;
const LINK = /^(import|export) (?:type )?(?:\{([^}]*)\}|\*) from '(.*)\.js';/;
const INLINE_IMPORT = /import\('(.*?)\.js'\)\.(\w+)/g;
/** A name that is neither a member's nor a parameter's. */
const REFERENCE = /(?<![\w.'])[A-Za-z_]\w*(?![\w'(]|\??:)/g;
const COMMENT = /^ *\/\*\*[\s\S]*?\*\/\n/gm;
const LITERALS = /(?<=[ <(])'[^']*'(?: \| '[^']*')*/g;

/** Reads the `.d.ts` files that tsc wrote, where a statement starts a line and its members are indented. */
export class Declarations {
  #files = new Map();

  #read(path) {
    if (this.#files.has(path)) return this.#files.get(path);
    const file = { own: new Map(), links: new Map(), exported: new Set(), stars: [] };
    this.#files.set(path, file);
    const sources = readFileSync(`${path}.d.ts`, 'utf8')
      .trim()
      .split(/(?<!\*\/)\n(?=\w|\/\*\*)/);
    for (const source of sources) {
      const statement = source.replace(COMMENT, '').replaceAll('"', "'");
      const [, text, name] = statement.match(DECLARATION) ?? [];
      const [, direction, list, from] = statement.match(LINK) ?? [];
      if (name) {
        if (!file.own.has(name)) file.own.set(name, { path, name, texts: [], sources: [] });
        file.own.get(name).texts.push(text);
        file.own.get(name).sources.push(source);
      }
      if (name && statement.startsWith('export')) file.exported.add(name);
      if (from && list === undefined) file.stars.push(join(dirname(path), from));
      for (const item of list?.match(/\w[\w ]*/g) ?? []) {
        const [original, alias = original] = item
          .replace(/^type /, '')
          .trim()
          .split(' as ');
        file.links.set(alias, [join(dirname(path), from), original]);
        if (direction === 'export') file.exported.add(alias);
      }
    }
    return file;
  }

  exportsOf(path) {
    const { exported, stars } = this.#read(path);
    return [...exported, ...stars.flatMap((star) => this.exportsOf(star))];
  }

  /**
   * Where a name that a file uses is declared, with each overload bare in `texts` and commented in `sources`.
   * Undefined for a global.
   */
  find(path, name) {
    const { own, links, stars } = this.#read(path);
    if (own.has(name)) return own.get(name);
    if (links.has(name)) return this.find(...links.get(name));
    const star = stars.find((other) => this.exportsOf(other).includes(name));
    return star && this.find(star, name);
  }

  /** The declarations that some text of the file at `path` names. */
  namedIn(path, text) {
    return [
      ...[...text.matchAll(INLINE_IMPORT)].map(([, from, name]) => this.find(join(dirname(path), from), name)),
      ...(text.match(REFERENCE) ?? []).map((name) => this.find(path, name)),
    ].filter(Boolean);
  }

  /** The entry points of the package in `folder`, each with its exports' declarations by name. */
  entryPoints(folder) {
    const { exports } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    return Object.entries(exports)
      .filter(([, target]) => target.types)
      .map(([entry, { types }]) => {
        const path = join(folder, types.replace(/\.d\.ts$/, ''));
        const exported = new Map(this.exportsOf(path).map((name) => [name, this.find(path, name)]));
        return { entry: `matheron${entry.slice(1)}`, exported };
      });
  }
}

/** One fact for each member, parent and choice of string, so that adding one changes no other. */
function factsOf(name, text) {
  const owners = [name];
  return text.split('\n').flatMap((indented) => {
    const line = indented.trim().replace(/[ ;{]+$/, '');
    const depth = indented.search(/\S/) / 4;
    if (!/\w/.test(line) || /^(#private|private |protected )/.test(line)) return [];
    if (depth > 0 && !line.startsWith('}')) owners[depth] = line.match(/(\w+)[?:(<]/)?.[1] ?? '';
    const owner = owners.slice(0, Math.max(1, depth)).join('.');
    const choices = (line.match(LITERALS) ?? []).flatMap((union) => union.split(' | '));
    const parts = line.replace(LITERALS, "'…'").match(/^(interface \w+(?:<.*?>)?) extends ([^=]*)$/);
    const statements = parts
      ? [parts[1], ...parts[2].split(/, (?![^<]*>)/).map((parent) => `extends ${parent}`)]
      : null;
    return [
      ...(statements ?? [line.replace(LITERALS, "'…'")]).map((statement) => `${owner}: ${statement}`),
      ...choices.map((choice) => `${owners.slice(0, depth + 1).join('.')}: has ${choice}`),
    ];
  });
}

/** Each entry point's exports, and all the declarations that those lead to, exported or not. */
export function declarationFacts(folder = root) {
  const declarations = new Declarations();
  const [facts, seen] = [new Set(), new Set()];
  function visit(found) {
    if (seen.has(found)) return;
    seen.add(found);
    for (const text of found.texts) {
      for (const fact of factsOf(found.name, text.replace(INLINE_IMPORT, '$2'))) facts.add(fact);
      declarations.namedIn(found.path, text).forEach(visit);
    }
  }
  for (const { entry, exported } of declarations.entryPoints(folder)) {
    for (const [name, found] of exported) {
      facts.add(`${entry}: exports ${name}${found.name === name ? '' : `, which is ${found.name}`}`);
      visit(found);
    }
  }
  return [...facts];
}

/** The commands of a `commander` program, with their arguments, flags and choices. */
export function commandFacts(program) {
  return program.commands.flatMap((command) =>
    [
      ...command.registeredArguments.map((argument, i) => `argument ${i + 1}${argument.required ? '' : ', optional'}`),
      ...command.options.flatMap(({ flags, long, mandatory, argChoices = [] }) => [
        `${flags}${mandatory ? ', required' : ''}`,
        ...argChoices.map((choice) => `${long} ${choice}`),
      ]),
    ].map((fact) => `$ matheron ${command.name()}: ${fact}`),
  );
}

export async function currentFacts() {
  const { program } = await import('../dist/cli/program.js');
  return [...declarationFacts(), ...commandFacts(program)];
}

export function recordedFacts() {
  return existsSync(SNAPSHOT) ? readFileSync(SNAPSHOT, 'utf8').trimEnd().split('\n') : [];
}

export function lostFacts(recorded, current) {
  const holding = new Set(current);
  return recorded.filter((fact) => !holding.has(fact));
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const current = await currentFacts();
  const lost = lostFacts(recordedFacts(), current);
  const kept = process.argv.includes('--accept') ? [] : lost;
  writeFileSync(SNAPSHOT, `${[...current, ...kept].sort().join('\n')}\n`);
  if (lost.length > 0) console.log(`These no longer hold:\n${lost.join('\n')}`);
  process.exitCode = Number(kept.length > 0);
}
