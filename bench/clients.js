// Clients of examples/service.js on this machine: `clients.js PLAN.json` checks every reply and prints one line of JSON.
// Each has one request in flight. They speak just enough HTTP, to leave the processors to the service.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';

const { port, clients, requests, seconds, questions } = JSON.parse(readFileSync(process.argv[2]));
const start = performance.now();
const elapsed = () => (performance.now() - start) / 1000;
const times = [];
let [sent, right] = [0, 0];

const messages = questions.map(({ x }) => {
  const body = JSON.stringify([Object.fromEntries(x.map((value, j) => [`x${j + 1}`, value]))]);
  return `POST /predict HTTP/1.1\r\nhost: 127.0.0.1\r\ncontent-length: ${body.length}\r\n\r\n${body}`;
});

async function client() {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1');
  let [index, asked, reply] = [];
  function ask() {
    if (sent === requests || elapsed() > seconds) return socket.end();
    [index, asked, reply] = [sent++ % questions.length, elapsed(), ''];
    return socket.write(messages[index]);
  }
  socket.setTimeout(10_000, () => socket.destroy());
  socket.on('data', (text) => {
    reply += text;
    const body = reply.match(/\{.*\}/)?.[0];
    if (!body) return;
    const answer = JSON.parse(body);
    times.push(elapsed() - asked);
    right += ['mean', 'sd'].every((name) => Math.abs(answer[name] - questions[index][name]) < 1e-9);
    ask();
  });
  ask();
  await once(socket, 'close');
}

await Promise.allSettled(Array.from({ length: clients }, client));
const median = times.sort((a, b) => a - b)[times.length >> 1];
console.log(
  JSON.stringify({ right, wrong: times.length - right, lost: sent - times.length, seconds: elapsed(), median }),
);
