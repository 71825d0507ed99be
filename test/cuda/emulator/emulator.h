#pragma once

#include <cuda_runtime.h>

#include <mutex>

// A GPU for tests, which is made to be unforgiving rather than quick.
//
// - A stream does nothing until the host waits for it, so a missing wait gives a wrong result.
// - Device memory is unmapped except while a stream works, so a host that touches it is stopped. It
//   starts out as NaN, and AddressSanitizer guards the end of each allocation.
// - Each warp runs as far ahead of the others as barriers allow, in an order that is reversed at
//   every launch, so a missing barrier gives a wrong result.
// - A graph keeps the arguments that it was captured with. Whatever CUDA forbids in a capture, or
//   does not promise, is a violation, so that falling back on plain launches cannot hide it.

namespace emulator {

/// Prints what a real device would have done silently or at random, and ends the process.
[[noreturn]] void violation(const char* what);

/// Held by every call of the runtime, and while a stream works.
std::unique_lock<std::recursive_mutex> lock_device();

/// A kernel, a copy or a library's routine.
void enqueue(cudaStream_t stream, std::function<void()> work, unsigned blocks = 0);
/// The emulator's own work, which is neither counted nor left out of a dry run.
void defer(cudaStream_t stream, std::function<void()> work);

/// Whether this thread is capturing, and a violation if it is.
bool in_capture();
void forbid_in_capture(const char* what);
/// A violation on the process's first thread, which runs the event loop.
void forbid_on_event_loop(const char* what);

/// In the order of `COUNTS` in test/cuda/counts.js.
struct Counts {
  double launches, operations, blocks, readbacks;
};
Counts& counts();

/// Opens or closes device memory.
void expose_memory(bool exposed);
/// A violation, unless the bytes lie within one allocation.
void require_device(const void* data, std::size_t bytes);
std::size_t total_memory();

/// Whether MATHERON_EMULATED_FAULT names this fault. In a "dry-run" the device has 80 GB and does
/// nothing, and the host reads zeros.
bool suffers(const char* fault);

}  // namespace emulator
