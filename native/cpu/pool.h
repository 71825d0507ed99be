#pragma once

#include <algorithm>
#include <functional>
#include <memory>

#include "core/job.h"
#include "core/types.h"

// The process's one thread pool. Its threads run jobs, and help with each other's loops when idle.

namespace matheron::cpu {

/// OpenBLAS keeps a fixed number of buffers for concurrent callers.
constexpr Index kMaxThreads = 64;

/// Starts the threads. Calls after the first change nothing.
void start_pool(Index threads);
Index thread_count();

void submit(std::shared_ptr<Job> job);

/// Throws if this thread's job was cancelled. Otherwise runs, here and now, the waiting jobs that
/// are much shorter than it, so callers must not be using `thread_scratch`.
void checkpoint();

/// Runs task(0), ..., task(count - 1) on this thread and any idle ones, with a checkpoint before
/// each. Tasks start in order, so put the longest first.
void parallel_for(Index count, const std::function<void(Index)>& task);

/// Runs task(begin, end) over [0, size) in pieces of `grain`. The pieces do not depend on the
/// number of threads, so neither do results.
template <class Task>
void parallel_ranges(Index size, Index grain, const Task& task) {
  if (size > 0 && size <= grain) {
    checkpoint();
    return task(0, size);
  }
  parallel_for(ceil_div(size, grain),
               [&](Index i) { task(i * grain, std::min(size, (i + 1) * grain)); });
}

/// How many items of the given cost, in elements touched, are worth a task of their own.
constexpr Index grain_for(Index cost) {
  return std::max<Index>(1, (Index{1} << 15) / std::max<Index>(1, cost));
}

/// Aligned memory that is this thread's until its next checkpoint or call to this function.
std::byte* thread_scratch(Index bytes);

}  // namespace matheron::cpu
