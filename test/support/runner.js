import { runNode } from './child.js';

/**
 * Runs one uvu file. uvu exits with 0 when a promise never settles, so a file passes only if it also
 * prints its closing totals, with every test passed and none skipped.
 */
export async function runTestFile(path, env) {
  const { status, stdout, stderr } = await runNode([path], { env: { ...env, NO_COLOR: '1' }, timeout: 900_000 });
  const [total, passed, skipped] = ['Total', 'Passed', 'Skipped'].map((label) =>
    Number(stdout.match(new RegExp(`^  ${label}: +(\\d+)$`, 'm'))?.[1] ?? 0),
  );
  const finished = total > 0;
  return {
    passed,
    failed: Math.max(total - passed + skipped, Number(!finished || status !== 0)),
    output: `${stdout}${stderr}${finished ? '' : '\nThe file ended before its tests did.'}`,
  };
}
