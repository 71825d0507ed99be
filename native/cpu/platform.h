#pragma once

// What the CPU back end needs from the processor and the system beyond standard C++.

namespace matheron::cpu {

/// The wide instruction sets that the processor has and the system enables. Each includes FMA.
struct InstructionSets {
  bool avx2 = false;
  /// The F, DQ and VL parts.
  bool avx512 = false;
};

InstructionSets instruction_sets();

/// Makes this thread treat subnormal numbers as zero. They are up to a hundred times slower, and
/// the tails of kernels are full of them.
void flush_subnormals();

/// Starts a thread that is never joined, with the stack that glibc would give it. musl's default is
/// 128 KiB, and macOS's 512 KiB.
void start_thread(void (*body)());

/// Stops Node from unloading the addon with the worker that loaded it, while our threads run on.
void keep_loaded();

/// Calls `handler` at exit, on systems where other threads are still running then.
void before_threads_end(void (*handler)());

}  // namespace matheron::cpu
