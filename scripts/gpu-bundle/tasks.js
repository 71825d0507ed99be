/**
 * Runs tasks, `lanes` at a time, and stops them and their children after `seconds`. Each result has an `outcome`:
 * 'passed', 'failed' or 'out of time'.
 */
export async function runTasks({ tasks, lanes = 1 }, seconds, onResult) {
  const now = () => performance.now() / 1000;
  const deadline = now() + seconds;
  async function resultOf({ name, run }) {
    const start = now();
    const limit = ['timeout', '--signal=KILL', String(Math.ceil(deadline - start))];
    const { ok, ...rest } = start < deadline ? await run(limit) : { output: 'It was not started.' };
    const outcome = ok ? 'passed' : now() < deadline ? 'failed' : 'out of time';
    return { name, outcome, seconds: now() - start, ...rest };
  }

  const [queue, results] = [tasks.entries(), []];
  async function lane() {
    for (const [i, task] of queue) {
      results[i] = await resultOf(task);
      onResult(results[i]);
    }
  }
  await Promise.all(Array.from({ length: lanes }, lane));
  return results;
}
