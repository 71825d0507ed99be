// Layers in plain float64, on nested arrays. Images are [batch][height][width][channels].
import { add, dot, each, matmul, range, sum, transpose } from './dense.js';

const mean = (values) => sum(values) / values.length;

/** f(pixels of a window, by line and column) for each window; pixels outside are undefined. */
function windows(images, size, stride, padding, f) {
  const starts = (extent) =>
    range(Math.floor((extent + 2 * padding - size) / stride) + 1).map((i) => i * stride - padding);
  return images.map((image) =>
    starts(image.length).map((top) =>
      starts(image[0].length).map((left) =>
        f(range(size).flatMap((i) => range(size).map((j) => image[top + i]?.[left + j]))),
      ),
    ),
  );
}

export function conv2d(images, filters, { stride = 1, padding = filters.length >> 1 } = {}) {
  const columns = transpose(filters.flat(2));
  const zeros = images[0][0][0].map(() => 0);
  return windows(images, filters.length, stride, padding, (pixels) => {
    const patch = pixels.flatMap((pixel) => pixel ?? zeros);
    return columns.map((column) => dot(patch, column));
  });
}

export const maxPool = (images, size = 2, stride = size) =>
  windows(images, size, stride, 0, (pixels) => transpose(pixels).map((values) => Math.max(...values)));
export const averagePool = (images, size) => windows(images, size, size, 0, (pixels) => transpose(pixels).map(mean));

const standardised = (x, centre, variance) => (x - centre) / Math.sqrt(variance + 1e-5);
const varianceOf = (values, centre = mean(values)) => mean(values.map((x) => (x - centre) ** 2));

export function batchNorm(images, gain, bias) {
  const channels = transpose(images.flat(2));
  const moments = [channels.map(mean), channels.map((values) => varianceOf(values))];
  return each((x, m, v, g, b) => standardised(x, m, v) * g + b, images, ...moments, gain, bias);
}

export const layerNorm = (rows, gain, bias) =>
  rows.map((row) => row.map((x, j) => standardised(x, mean(row), varianceOf(row)) * gain[j] + bias[j]));

export const linear = (rows, weight, bias) => add(matmul(rows, weight), bias);
export const relu = (x) => each(Math.max, x, 0);

export function softmax(row) {
  return row.map((x) => Math.exp(x) / sum(row.map(Math.exp)));
}

/** On one sequence; `visible` says which keys count. */
export function attention(Q, K, V, heads, visible = () => true) {
  const head = (rows, h) => rows.map((row) => row.slice((h * row.length) / heads, ((h + 1) * row.length) / heads));
  const outputs = range(heads).map((h) => {
    const scores = head(Q, h).map((q) =>
      softmax(head(K, h).map((k, j) => (visible(j) ? dot(q, k) / Math.sqrt(q.length) : -Infinity))),
    );
    return matmul(scores, head(V, h));
  });
  return Q.map((_, i) => outputs.flatMap((output) => output[i]));
}

/** `{ data, shape }` as nested arrays. */
export function nested({ data, shape }) {
  const split = (values, [count, ...rest]) => {
    const size = values.length / count;
    return rest.length === 0 ? values : range(count).map((i) => split(values.slice(i * size, (i + 1) * size), rest));
  };
  return split([...data], shape);
}
