// The binaries for macOS cannot run here, so this checks what its loader would: their load commands, symbols and signatures.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import headers from 'node-api-headers';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { root } from '../support/child.js';
import { succeed } from '../support/installing.js';

const SYSTEM = '/usr/lib/libSystem.B.dylib';
const dump = (file, ...flags) => succeed('llvm-objdump', ['--macho', ...flags, file]);
const found = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);
const exportsOf = async (file) => found(await dump(file, '--exports-trie'), /^0x\w+ +(\S+)/gm);

/** Checks each page against its SHA-256 in the signature's code directory, as the kernel does before it runs one. */
async function checkSignature(file) {
  const bytes = readFileSync(file);
  const start = Number(found(await dump(file, '--private-headers'), /LC_CODE_SIGNATURE.*?dataoff (\d+)/gs)[0]);
  assert.is(bytes.readUInt32BE(start), 0xfade0cc0);
  const directory = bytes.subarray(start + bytes.readUInt32BE(start + 16));
  const [magic, hashes, count, limit] = [0, 16, 28, 32].map((offset) => directory.readUInt32BE(offset));
  const page = 2 ** directory[39];
  assert.equal([magic, limit, count], [0xfade0c02, start, Math.ceil(start / page)]);
  for (let i = 0; i < count; i++) {
    const hash = createHash('sha256').update(bytes.subarray(i * page, Math.min(limit, (i + 1) * page)));
    assert.is(hash.digest('hex'), directory.toString('hex', hashes + 32 * i, hashes + 32 * (i + 1)));
  }
}

for (const [arch, processor] of [
  ['arm64', 'ARM64'],
  ['x64', 'X86_64'],
]) {
  const [addon, blas] = ['matheron.node', 'openblas/libscipy_openblas.dylib'].map((file) =>
    join(root, `prebuilds/darwin-${arch}`, file),
  );

  test(`${arch}: it needs only macOS 11 and the OpenBLAS beside it`, async () => {
    for (const [file, libraries] of [
      [addon, [SYSTEM, '@rpath/libscipy_openblas.dylib']],
      [blas, [SYSTEM]],
    ]) {
      const commands = await dump(file, '--private-headers');
      assert.match(commands, new RegExp(`MH_MAGIC_64 +${processor} .* DYLIB`));
      assert.equal(found(commands, /LC_LOAD_\w*DYLIB.*?name (\S+)/gs), libraries);
      assert.ok(Number.parseFloat(found(commands, /(?:minos|LC_VERSION_MIN_MACOSX.*?version) (\S+)/gs)[0]) <= 11);
      if (file === addon) assert.equal(found(commands, /LC_RPATH.*?path (\S+)/gs), ['@loader_path/openblas']);
    }
  });

  test(`${arch}: it registers itself, and leaves only Node-API to be found in its host`, async () => {
    assert.ok((await exportsOf(addon)).includes('_napi_register_module_v1'));
    const bindings = await dump(addon, '--bind', '--lazy-bind');
    for (const [library, offered] of [
      ['flat-namespace', Object.values(headers.symbols.v8).flatMap((names) => names.map((name) => `_${name}`))],
      ['libscipy_openblas', await exportsOf(blas)],
    ]) {
      const wanted = found(bindings, new RegExp(` ${library} +(\\S+)`, 'g'));
      assert.ok(wanted.length > 0);
      assert.equal(
        wanted.filter((name) => !offered.includes(name)),
        [],
      );
    }
  });

  // Intel's Macs need no signature.
  if (arch === 'arm64')
    test('arm64: both files are validly signed', () => Promise.all([addon, blas].map(checkSignature)));
}

test.run();
