// The little host-side algebra that the outer optimisers need.

export function dot(a: ArrayLike<number>, b: ArrayLike<number>): number {
  // Four sums, since each addition waits for the last.
  let first = 0;
  let second = 0;
  let third = 0;
  let fourth = 0;
  let i = 0;
  for (; i + 4 <= a.length; i += 4) {
    first += a[i] * b[i];
    second += a[i + 1] * b[i + 1];
    third += a[i + 2] * b[i + 2];
    fourth += a[i + 3] * b[i + 3];
  }
  for (; i < a.length; i++) first += a[i] * b[i];
  return first + second + (third + fourth);
}

/** x + scale·direction. */
export function along(x: Float64Array, direction: Float64Array, scale: number): Float64Array {
  const result = new Float64Array(x.length);
  for (let i = 0; i < x.length; i++) result[i] = x[i] + scale * direction[i];
  return result;
}

/** As `along`, in place. */
export function accumulate(x: Float64Array, direction: Float64Array, scale: number): Float64Array {
  for (let i = 0; i < x.length; i++) x[i] += scale * direction[i];
  return x;
}

export function scaled(x: Float64Array, scale: number): Float64Array {
  return accumulate(new Float64Array(x.length), x, scale);
}

/** x where the mask is 1, and 0 where it is 0. */
export function masked(x: Float64Array, mask: Float64Array): Float64Array {
  const result = new Float64Array(x.length);
  for (let i = 0; i < x.length; i++) result[i] = x[i] * mask[i];
  return result;
}

/** Factors a small square matrix, in place and with row pivoting, and returns its solver. */
export function factorLU(rows: Float64Array[]): (b: Float64Array) => Float64Array {
  const n = rows.length;
  const order = rows.map((_, i) => i);
  for (let k = 0; k < n; k++) {
    let best = k;
    for (let i = k + 1; i < n; i++) if (Math.abs(rows[i][k]) > Math.abs(rows[best][k])) best = i;
    [rows[k], rows[best], order[k], order[best]] = [rows[best], rows[k], order[best], order[k]];
    const pivot = rows[k];
    for (let i = k + 1; i < n; i++) {
      const row = rows[i];
      row[k] /= pivot[k];
      for (let j = k + 1; j < n; j++) row[j] -= row[k] * pivot[j];
    }
  }
  return (b) => {
    const x = new Float64Array(n);
    for (let i = 0; i < n; i++) {
      x[i] = b[order[i]];
      for (let j = 0; j < i; j++) x[i] -= rows[i][j] * x[j];
    }
    for (let i = n - 1; i >= 0; i--) {
      for (let j = i + 1; j < n; j++) x[i] -= rows[i][j] * x[j];
      x[i] /= rows[i][i];
    }
    return x;
  };
}
