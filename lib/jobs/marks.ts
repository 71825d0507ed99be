// What a job's input can tell a remote executor about its parts.

const MARKS = new WeakMap<object, 'shared' | 'passing'>();

/** For a value that many jobs read and nothing changes. It is packed once, and a worker keeps it between jobs. */
export function shared<T extends object>(value: T): T {
  MARKS.set(value, 'shared');
  return value;
}

/** For a value that is of no use after the jobs that read it. It is packed once, and deleted when they end. */
export function passing<T extends object>(value: T): T {
  MARKS.set(value, 'passing');
  return value;
}

export function markOf(value: object): 'shared' | 'passing' | undefined {
  return MARKS.get(value);
}

/** Something made once from each shared value, such as a compiled program, and kept for as long as the value is. */
export function derived<Value extends object, Made>(make: (value: Value) => Made): (value: Value) => Made {
  const made = new WeakMap<Value, Made>();
  return (value) => {
    if (!made.has(value)) made.set(value, make(value));
    return made.get(value) as Made;
  };
}

/** A user's objective. Only its name travels, and a worker puts its own function in its place. */
export class Objective<F extends (...inputs: never[]) => unknown = (...inputs: never[]) => unknown> {
  readonly evaluate: F;

  constructor(evaluate: F) {
    this.evaluate = evaluate;
  }
}
