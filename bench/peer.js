import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { root } from '../scripts/addon/shell.js';
import { peersPython } from '../scripts/python-tools.js';

/** What a peer of a script in peers/ answers to a problem. */
export function runPeer(script, peer, problem) {
  const scratch = mkdtempSync(join(tmpdir(), 'matheron-'));
  try {
    const path = join(scratch, 'problem.json');
    writeFileSync(path, JSON.stringify(problem));
    const options = { cwd: root, encoding: 'utf8', maxBuffer: 2 ** 28 };
    const printed = execFileSync(peersPython(script), [join('bench/peers', script), peer, path], options);
    return JSON.parse(printed.trim().split('\n').at(-1));
  } finally {
    rmSync(scratch, { recursive: true });
  }
}
