// Values by name.

/** Values by name. */
export type Named<T> = Readonly<Record<string, T>>;

export function mapNamed<T, U>(named: Named<T>, f: (value: T, name: string) => U): Record<string, U> {
  return Object.fromEntries(Object.entries(named).map(([name, value]) => [name, f(value, name)]));
}

export function filterNamed<T>(named: Named<T>, test: (name: string, value: T) => boolean): Record<string, T> {
  return Object.fromEntries(Object.entries(named).filter(([name, value]) => test(name, value)));
}

/** `{ a: { b } }` as `{ 'a/b' }`. */
export function joinGroups<T>(groups: Named<Named<T>>): Record<string, T> {
  const entries = Object.entries(groups).flatMap(([group, named]) =>
    Object.entries(named).map(([name, value]) => [`${group}/${name}`, value]),
  );
  return Object.fromEntries(entries);
}

/** The inverse of `joinGroups`. */
export function splitGroups<T>(named: Named<T>): Record<string, Record<string, T>> {
  const groups = new Map<string, [string, T][]>();
  for (const [path, value] of Object.entries(named)) {
    const [group, ...rest] = path.split('/');
    groups.set(group, [...(groups.get(group) ?? []), [rest.join('/'), value]]);
  }
  return mapNamed(Object.fromEntries(groups), (entries) => Object.fromEntries(entries));
}
