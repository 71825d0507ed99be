// Type-checked by the tests, and never run: a `TableModel` takes its types from its rows.
import { type LabelPrediction, type NumberPrediction, TableModel } from 'matheron';
import { readTable } from 'matheron/data';

interface House {
  area: number;
  town: 'Lyon' | 'Nice';
  sold: Date | null;
  price: number;
}
declare const houses: readonly House[];

const prices = await TableModel.fit(houses, { target: 'price', ignore: ['sold'] });
export const priced: NumberPrediction[] = await prices.predict([{ area: 80, town: 'Metz', sold: null }]);
export const crps: number = (await prices.evaluate(houses)).crps;

const towns = await TableModel.fit(houses, { target: 'town' });
export const labelled: LabelPrediction<House['town']>[] = await towns.predict(houses);
export const auc: number = (await TableModel.crossValidate(houses, { target: 'town', time: 'sold' })).auc;

const both = await TableModel.fit({ x: [1], a: Float64Array.of(1), b: [1, null] }, { target: ['a', 'b'] });
export const upper: number = (await both.predict({ x: [2] }))[0].b.upper;

const read = await TableModel.fit(await readTable('houses.xlsx'), { target: 'price' });
export const either: number = (await read.predict([{ area: 80 }]))[0].mean;

// @ts-expect-error: there is no such column.
await TableModel.fit(houses, { target: 'prize' });
// @ts-expect-error: nor is there among the inputs.
await TableModel.fit(houses, { target: 'price', inputs: ['arae'] });
// @ts-expect-error: a class has no interval.
(await towns.predict(houses))[0].lower;
