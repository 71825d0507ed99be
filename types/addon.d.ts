/** What native/binding/addon.cc exports, for the CPU or for CUDA. Failures are errors with a `code`. */
declare namespace Addon {
  type Buffer = { readonly __handle: 'buffer' };
  type Program = { readonly __handle: 'program' };
  type Input = Buffer | Float32Array | Float64Array | Int32Array;
  type Output = Buffer | ArrayBuffer;

  interface Machine {
    /** A node's operation is its position here. It is the same for every device. */
    operations: string[];
  }

  interface Cpu extends Machine {
    threads: number;
    simd: string;
    simdLevels: string[];
    blas: string;
  }

  interface Gpu extends Machine {
    name: string;
    capability: string;
    memory: number;
    driver: string;
    toolkit: string;
  }

  interface Exports {
    /** Once for each Node environment; the first in the process sets `threads` and `simd`. */
    start(threads: number, simd: string, onDone: (id: number, error: unknown, outputs: Output[]) => void): Machine;
    compile(words: Float64Array): { handle: Program; arenaBytes: number };
    /** Returns the run's id. Outputs marked in `keep` stay on the device. */
    run(program: Program, inputs: readonly Input[], keep: readonly boolean[]): number;
    cancel(id: number): void;
    write(data: Float32Array | Float64Array | Int32Array): Buffer;
    read(buffer: Buffer): ArrayBuffer;
    release(buffer: Buffer): void;
    pooledBytes(): number;
    /** What is left of a GPU's memory. */
    freeBytes(): number;
    /** How often a run has made the host wait for the device. */
    readbacks(): number;
  }
}
