import { MatheronError } from 'matheron';
import * as assert from 'uvu/assert';

/** The values of a number, nested arrays, a typed array or `{ data }`, in order. */
export function flat(values) {
  const numbers = [];
  const add = (part) => {
    if (typeof part === 'number') numbers.push(part);
    else if (Array.isArray(part)) part.forEach(add);
    else for (const value of part.data ?? part) numbers.push(value);
  };
  add(values);
  return numbers;
}

export function largest(values) {
  return flat(values).reduce((most, value) => Math.max(most, Math.abs(value)), 0);
}

/** Every element is within `tolerance` times `scale`, which by default is the largest expected. */
export function close(actual, expected, tolerance, { scale = largest(expected), label = 'value' } = {}) {
  const [found, wanted] = [flat(actual), flat(expected)];
  assert.is(found.length, wanted.length, `${label}: length`);
  const bad = found.findIndex((value, i) => !(Math.abs(value - wanted[i]) <= tolerance * scale));
  assert.ok(bad < 0, `${label}[${bad}] is ${found[bad]}, not ${wanted[bad]} within ${tolerance * scale}`);
}

/** Compares bytes without printing a difference that is thousands of lines long. */
export function sameBytes(actual, expected) {
  assert.ok(Buffer.from(actual).equals(expected), 'the bytes differ');
}

/** The call throws or rejects with a MatheronError of this code, whose message matches. */
export async function fails(call, code, pattern = /./) {
  let error;
  try {
    await call();
  } catch (caught) {
    error = caught;
  }
  assert.ok(error instanceof MatheronError, `expected ${code}, but got ${error?.stack ?? 'no error'}`);
  assert.is(error.code, code, error.message);
  assert.match(error.message, pattern, `"${error.message}" does not match ${pattern}`);
}
