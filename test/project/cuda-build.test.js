// What the CUDA build makes of a machine's driver. A script stands in for nvidia-smi, and nothing else is on the path.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { runScript, scratchFolder } from '../support/child.js';

function withDriver(output, call) {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'nvidia-smi'), `#!/bin/sh\nprintf '${output}'\n`, { mode: 0o755 });
  const source = `import * as cuda from './scripts/cmake/cuda.js'; console.log(cuda.${call});`;
  return runScript(source, { env: { PATH: folder } });
}

test('an old driver is refused before any wheel is fetched', async () => {
  const { stderr } = await withDriver('| Driver Version: 550.54.15   CUDA Version: 12.4 |', 'wheelCompiler()');
  assert.match(stderr, /supports only CUDA 12\.4.*CUDA_HOME/);
  assert.not.match(stderr, /Installing/);
});

test('each kind of GPU is built for once', async () => {
  const { stdout } = await withDriver('9.0\\n12.0\\n9.0\\n', 'presentArchitectures().join()');
  assert.is(stdout, '90,120\n');
});

test.run();
