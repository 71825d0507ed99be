// The chart libraries are some eighty packages. scripts/bundle.js puts them in this file, so that users install none.

export { parse, View } from 'vega';
export { compile, type TopLevelSpec } from 'vega-lite';
