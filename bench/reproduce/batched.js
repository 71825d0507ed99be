// Gardner et al., "GPyTorch: Blackbox Matrix-Matrix Gaussian Process Inference with GPU Acceleration".
import { kernels } from 'matheron';
import { operators, preconditioners, solve } from 'matheron/linalg';
import { compile, full, random, tensor } from 'matheron/tensor';
import { loadRows } from '../data.js';
import { atLeast, overSeeds } from './report.js';

const COLUMNS = 11;

async function batchedSolves() {
  const X = loadRows('airfoil').map((row) => row.slice(0, -1));
  const solveFor = compile((key, b) => {
    const centred = tensor(X).sub(tensor(X).mean(0));
    const K = kernels.rbf({ lengthscale: 2, variance: 1 }).operator(centred.div(centred.square().mean(0).sqrt()));
    const A = operators.sum(K, operators.diagonal(full([X.length], 0.1)));
    return solve(A, b, { method: 'cg', preconditioner: preconditioners.nystrom(A, { rank: 5, key }) }).value;
  });
  const draw = compile((key) => random.normal(key, [X.length, COLUMNS]));
  const cpuSeconds = async (work) => {
    const start = process.cpuUsage();
    await work();
    return (process.cpuUsage(start).user + process.cpuUsage(start).system) / 1e6;
  };
  console.log(`airfoil, ${X.length} rows: CPU seconds to solve for a target and ten probes`);
  const found = await overSeeds(
    3,
    (x) => x.toPrecision(2),
    async (seed) => {
      const key = Int32Array.of(seed, 0);
      const all = await draw(key);
      const columnAt = (j) => ({ data: all.data.filter((_, i) => i % COLUMNS === j), shape: [X.length, 1] });
      return {
        together: await cpuSeconds(() => solveFor(key, all)),
        'one at a time': await cpuSeconds(async () => {
          for (let j = 0; j < COLUMNS; j++) await solveFor(key, columnAt(j));
        }),
      };
    },
  );
  atLeast('speed-up', found['one at a time'] / found.together, 2);
}

export const studies = { 'batched-cg': batchedSolves };
