// Omniglot, from the folder of data sets.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { episodes } from 'matheron/meta';
import { folder } from './data.js';
import { readNpy } from './npy.js';

export const IMAGE = [28, 28, 1];

/** The images and classes of one part of Vinyals et al.'s split, with ink from 0 to 1. */
export function loadOmniglot(part) {
  const { data, shape } = readNpy('omniglot', 'images.npy');
  const [drawers, size] = [shape[1], shape[1] * shape[2] * shape[3]];
  const lines = readFileSync(join(folder, 'omniglot', 'characters.csv'), 'utf8')
    .trim()
    .split(/\r?\n/)
    .slice(1);
  const classes = lines.flatMap((line, i) => (line.endsWith(`,${part}`) ? [i] : []));
  const pixels = new Float32Array(classes.length * size);
  for (const [i, id] of classes.entries()) pixels.set(data.subarray(id * size, (id + 1) * size), i * size);
  return {
    X: { data: pixels.map((value) => value / 255), shape: [classes.length * drawers, ...IMAGE] },
    labels: classes.flatMap((id) => new Array(drawers).fill(id)),
  };
}

/** 5-way 1-shot episodes, in which quarter turns are further classes. */
export function omniglotEpisodes(part, queries) {
  const { X, labels } = loadOmniglot(part);
  return episodes.fromClasses(X, labels, { ways: 5, shots: 1, queries, rotate: IMAGE });
}
