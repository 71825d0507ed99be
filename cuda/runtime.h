#pragma once

#include <cuda_runtime.h>

#include <cstdint>
#include <functional>

#include "core/device.h"

// The GPU's memory and streams. Runs take turns on one stream, which one host thread feeds. Copies
// to and from JavaScript have another, so the event loop never waits behind a fit.

namespace matheron::cuda {

/// Throws a coded error, unless a call succeeded.
void check(cudaError_t status, const char* call);
/// As `check`, for a library's status that is not success.
[[noreturn]] void fail(const char* call, const std::string& status, bool out_of_memory);

/// Opens the first visible GPU and describes it, or says what is missing.
std::vector<std::pair<const char*, Device::Property>> start_runtime();

/// The stream of runs.
cudaStream_t stream();

/// Memory from the driver's pool. It must outlive the `complete` of any work that uses it.
Buffer allocate(Index bytes);
Index pooled_bytes();
/// What the driver has left, besides the pool.
Index free_bytes();
Index total_bytes();

void upload(void* device, const void* host, Index bytes);
/// Within `complete`, this waits for all the work so far and throws any fault in it.
void download(void* host, const void* device, Index bytes);
void copy(void* to, const void* from, Index bytes);
void zero(void* device, Index bytes);

/// Calls `work`, waits for what it started, and throws any fault in that.
void complete(const std::function<void()>& work);
Index readbacks();
/// Follows the start of some nodes. Throws if the run was cancelled, lets much shorter runs go
/// ahead, and keeps the host from getting far ahead of the device, which would make both slow.
void checkpoint(Index nodes = 1);
/// Has the thread of runs call `chore`, so that the caller does not wait for it.
void later(std::function<void()> chore);

using Graph = std::shared_ptr<std::remove_pointer_t<cudaGraphExec_t>>;

/// A graph of what `start` puts on the stream, none of which is done; null if it cannot be had.
Graph capture(const std::function<void()>& start);
bool capturing();

/// What a kernel leaves in place of an exception. The first in a run is kept.
struct Fault {
  enum Kind : std::uint8_t { kNone, kIndex, kArgument };

  int kind;      ///< A Kind, as wide as `atomicCAS` needs.
  int value;     ///< An index outside an axis, or the place of an argument that cuSOLVER refused.
  Index length;  ///< Of that axis.
};

/// The running program's own, in device memory.
Fault* fault();

/// Device memory for the partial results of one reduction at a time.
constexpr Index kPartialBytes = Index{4} << 20;
void* partials();

}  // namespace matheron::cuda
