import { readdirSync } from 'node:fs';

async function modulesIn(folder) {
  const url = new URL(`${folder}/`, import.meta.url);
  const files = readdirSync(url).filter((file) => file.endsWith('.js') && file !== 'run.js');
  return Promise.all(files.sort().map((file) => import(new URL(file, url))));
}

/**
 * The `cases` of every file in cases/. A case's `ours` runs in a process of its own, as each peer does.
 * `peers` gives the speed-up to reach over each, or `null` where only results are compared. A `value` must agree between the sides; what `ours`
 * returns in `share` is added to the problem that the peers get. The case or its result may give the `work` for `floorOf`.
 */
export async function allCases() {
  return (await modulesIn('cases')).flatMap(({ cases = [] }) => cases);
}

/** The `studies` of every file in reproduce/, and their `slowStudies`, which run only by name. */
export async function allStudies() {
  const modules = await modulesIn('reproduce');
  const gather = (name) => Object.assign({}, ...modules.map((module) => module[name]));
  return { usual: gather('studies'), slow: gather('slowStudies') };
}
