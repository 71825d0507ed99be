// Serves predictions for records over HTTP, on this machine only.
//
//   node examples/service.js [port] [model.safetensors]
//   curl -d '[{ "area": 80, "town": "Lyon", "garden": null }]' http://127.0.0.1:8080/predict
import { createServer } from 'node:http';
import { MatheronError, TableModel } from 'matheron';

const MAX_BODY_BYTES = 1e6;
const [port = '8080', path] = process.argv.slice(2);

const houses = Array.from({ length: 60 }, (_, i) => {
  const [area, town, garden] = [30 + 2 * i, ['Lyon', 'Nice', 'Metz'][i % 3], i % 4 ? (7 * i) % 50 : null];
  const rate = { Lyon: 4000, Nice: 5000, Metz: 2500 }[town] * (garden === null ? 0.9 : 1);
  return { area, town, garden, price: area * rate * (1 + 0.03 * Math.sin(i * i)) };
});

// A model is immutable, and predicts off the event loop, so one serves every request at once.
const model = await (path ? TableModel.load(path) : TableModel.fit(houses, { target: 'price' }));

/** Undefined if it is too long. The rest is still read, so that the client gets its answer. */
function readBody(request) {
  const chunks = [];
  let size = 0;
  return new Promise((resolve, reject) => {
    request.on('data', (chunk) => {
      size += chunk.length;
      if (size <= MAX_BODY_BYTES) chunks.push(chunk);
    });
    request.on('end', () => resolve(size <= MAX_BODY_BYTES ? Buffer.concat(chunks).toString() : undefined));
    request.on('error', reject);
  });
}

async function answer(request, signal) {
  if (request.method !== 'POST' || request.url !== '/predict') return [404, { error: 'Use POST /predict.' }];
  try {
    const body = await readBody(request);
    if (body === undefined) return [413, { error: `Send at most ${MAX_BODY_BYTES} bytes.` }];
    return [200, await model.predict(JSON.parse(body), { signal })];
  } catch (error) {
    if (error instanceof SyntaxError) return [400, { error: 'The body is not JSON.' }];
    if (error instanceof MatheronError && error.code === 'INVALID_INPUT') {
      return [400, { error: error.message, code: error.code }];
    }
    if (!request.socket.destroyed) console.error(error);
    return [500, { error: 'The prediction failed.' }];
  }
}

/** A client that hangs up cancels its work. Signals are slow to make, so a connection's requests share one. */
const hangUps = new WeakMap();

export const server = createServer(async (request, response) => {
  const [status, body] = await answer(request, hangUps.get(request.socket));
  response.statusCode = status;
  response.setHeader('content-type', 'application/json').end(JSON.stringify(body));
});
server.on('connection', (socket) => {
  const controller = new AbortController();
  hangUps.set(socket, controller.signal);
  socket.on('close', () => controller.abort());
});
server.listen(Number(port), '127.0.0.1', () => console.log(`Listening on http://127.0.0.1:${server.address().port}`));
