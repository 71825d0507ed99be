/** Leaves in nested arrays and plain objects. */
export type Tree<Leaf> = Leaf | readonly Tree<Leaf>[] | { readonly [key: string]: Tree<Leaf> | undefined };

function isPlainObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** A tree of the same form with each leaf replaced. Keys are visited in sorted order. */
function mapLeaves(tree: unknown, replace: (leaf: unknown) => unknown): unknown {
  if (Array.isArray(tree)) return tree.map((branch) => mapLeaves(branch, replace));
  if (!isPlainObject(tree)) return tree === undefined ? undefined : replace(tree);
  const copy = { ...tree };
  for (const key of Object.keys(tree).sort()) copy[key] = mapLeaves(tree[key], replace);
  return copy;
}

export function leavesOf(tree: unknown): unknown[] {
  const leaves: unknown[] = [];
  mapLeaves(tree, (leaf) => leaves.push(leaf));
  return leaves;
}

/** The inverse of `leavesOf`: `leaves` in the form of `tree`. */
export function withLeaves<T>(tree: T, leaves: readonly unknown[]): T {
  let next = 0;
  return mapLeaves(tree, () => leaves[next++]) as T;
}
