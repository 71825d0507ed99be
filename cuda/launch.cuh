#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "cuda/runtime.h"

// Every kernel has one-dimensional blocks, and strides over its work, so no problem is
// too large for a grid.

namespace matheron::cuda {

constexpr int kThreads = 256;
constexpr int kWarp = 32;
/// Enough blocks to fill the largest GPUs. It is fixed, so that sums add up in one order on all.
constexpr Index kFullGrid = 1024;

template <class T>
constexpr T kNaN = std::numeric_limits<T>::quiet_NaN();

struct Grid {
  Index tasks;
  int threads;

  Grid(Index tasks, int threads = kThreads) : tasks(tasks), threads(threads) {}
};

/// Starts a kernel whose blocks share out `tasks` by `for (task = blockIdx.x; ...; += gridDim.x)`.
template <class... Parameters, class... Arguments>
void launch(void (*kernel)(Parameters...), Grid grid, const Arguments&... arguments) {
  if (grid.tasks == 0) return;
  cudaLaunchConfig_t config{};
  config.gridDim = dim3(static_cast<unsigned>(std::min(grid.tasks, 64 * kFullGrid)));
  config.blockDim = dim3(grid.threads);
  config.stream = stream();
  check(cudaLaunchKernelEx(&config, kernel, arguments...), "cudaLaunchKernelEx");
}

template <class Body>
__global__ void __launch_bounds__(kThreads) each(Index count, const __grid_constant__ Body body) {
  const Index stride = Index{gridDim.x} * kThreads;
  for (Index i = Index{blockIdx.x} * kThreads + threadIdx.x; i < count; i += stride) body(i);
}

/// Calls body(0), ..., body(count - 1) on the device, a thread each.
template <class Body>
void for_each(Index count, const Body& body) {
  launch(each<Body>, ceil_div(count, kThreads), count, body);
}

__device__ inline void report(Fault* fault, Fault::Kind kind, int value, Index length = 0) {
  if (atomicCAS(&fault->kind, Fault::kNone, kind) != Fault::kNone) return;
  fault->value = value;
  fault->length = length;
}

/// Whether cuSOLVER's `info` is 0. A negative one means a bad argument, and fails the run.
__device__ inline bool succeeded(int info, Fault* fault) {
  if (info < 0) report(fault, Fault::kArgument, -info);
  return info == 0;
}

}  // namespace matheron::cuda
