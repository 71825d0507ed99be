// What a task does to each row.

/** Writes the image of one row into another, which starts at zero. */
export type RowMap = (from: Float64Array, to: Float64Array) => void;

export function permutation(order: readonly number[]): RowMap {
  return (from, to) => {
    for (let i = 0; i < order.length; i++) to[i] = from[order[i]];
  };
}

/** Turns an image anticlockwise about its centre. Each pixel takes its nearest source, or zero from outside. */
export function rotation([height, width, channels]: readonly number[], angle: number): RowMap {
  const [cos, sin, middleRow, middleColumn] = [Math.cos(angle), Math.sin(angle), (height - 1) / 2, (width - 1) / 2];
  const sources = Int32Array.from({ length: height * width * channels }, (_, i) => {
    const pixel = Math.floor(i / channels);
    const [down, across] = [Math.floor(pixel / width) - middleRow, (pixel % width) - middleColumn];
    const row = Math.round(middleRow + sin * across + cos * down);
    const column = Math.round(middleColumn + cos * across - sin * down);
    const inside = row >= 0 && row < height && column >= 0 && column < width;
    return inside ? (row * width + column) * channels + (i % channels) : -1;
  });
  return (from, to) => {
    for (let i = 0; i < sources.length; i++) if (sources[i] >= 0) to[i] = from[sources[i]];
  };
}
