import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { scratchFolder } from '../support/child.js';
import { runTestFile } from '../support/runner.js';

const path = join(scratchFolder(), 'case.mjs');
const files = {
  passes: ["test('a', () => {}); test.run();", 0],
  throws: ["test('a', () => { throw new Error('no'); }); test.run();", 1],
  'awaits a promise that never settles': [
    "test('a', () => {}); test('b', () => new Promise(() => {})); test.run();",
    1,
  ],
  'exits early with status 0': ["test('a', () => process.exit(0)); test.run();", 1],
  'never calls run': ["test('a', () => {});", 1],
  'skips a test': ["test('a', () => {}); test.skip('b', () => {}); test.run();", 1],
};

for (const [name, [source, failed]] of Object.entries(files)) {
  test(`a test file that ${name} has ${failed} failures`, async () => {
    writeFileSync(path, `import { test } from '${import.meta.resolve('uvu')}';\n${source}`);
    assert.is((await runTestFile(path)).failed, failed);
  });
}

test.run();
