#pragma once

#include <cstring>

#include "core/primitives.h"
#include "cuda/launch.cuh"

// Reductions in a fixed order. A `Total` is trivial, has an associative and commutative +, and
// starts from Total{}.

namespace matheron::cuda {

/// Several sums that are taken in one pass.
template <int kCount>
struct Sums {
  double at[kCount];

  __device__ Sums operator+(Sums other) const {
    for (int k = 0; k < kCount; ++k) other.at[k] += at[k];
    return other;
  }
};

/// The total held by the lane whose number differs by `mask`.
template <class Total>
__device__ Total shuffle(Total total, int mask) {
  static_assert(sizeof(Total) % sizeof(long long) == 0);
  long long words[sizeof(Total) / sizeof(long long)];
  std::memcpy(words, &total, sizeof total);
  for (long long& word : words) word = __shfl_xor_sync(0xffffffff, word, mask);
  std::memcpy(&total, words, sizeof total);
  return total;
}

/// For each lane, the total of those that are a multiple of `across` away.
template <class Total>
__device__ Total warp_total(Total total, int across = 1) {
  for (int mask = kWarp / 2; mask >= across; mask /= 2) total = total + shuffle(total, mask);
  return total;
}

/// As `warp_total`, over the block. Only the first `across` threads get a result.
template <int kBlock = kThreads, class Total>
__device__ Total block_total(Total total, int across = 1) {
  __shared__ Total of_warps[kBlock];
  of_warps[threadIdx.x] = total = warp_total(total, across);
  __syncthreads();
  if (Index{threadIdx.x} < across) {
    for (int i = kWarp; i < kBlock; i += kWarp) total = total + of_warps[i + threadIdx.x];
  }
  __syncthreads();
  return total;
}

/// A block takes `across` neighbouring lines, so that its reads coalesce, and one part of each.
template <class Total, class Load, class Store>
__global__ void __launch_bounds__(kThreads)
    reduce_parts(Axis axis, int across, Index parts, const __grid_constant__ Load load,
                 const __grid_constant__ Store store) {
  const Index tiles = ceil_div(axis.inner, across);
  const Index depth = kThreads / across;
  for (Index task = blockIdx.x; task < axis.outer * tiles * parts; task += gridDim.x) {
    const Index part = task % parts;
    const Index outer = task / parts / tiles;
    const Index inner = task / parts % tiles * across + threadIdx.x % across;
    Total total{};
    for (Index k = part * depth + threadIdx.x / across; k < axis.length && inner < axis.inner;
         k += parts * depth) {
      total = total + load(outer, k, inner);
    }
    total = block_total(total, across);
    if (Index{threadIdx.x} < across && inner < axis.inner) {
      store((outer * axis.inner + inner) * parts + part, total);
    }
  }
}

/// Where a first pass leaves its totals, [lines, parts], for a second to load.
template <class Total>
struct Partials {
  Total* totals;
  Index parts;

  __device__ void operator()(Index at, Total total) const { totals[at] = total; }
  __device__ Total operator()(Index line, Index part, Index /*inner*/) const {
    return totals[line * parts + part];
  }
};

/// A thread for each line, where lines are short or plentiful.
template <class Total, class Load, class Store>
void reduce_lines(Axis axis, const Load& load, const Store& store) {
  for_each(axis.outer * axis.inner, [=] __device__(Index line) {
    Total total{};
    for (Index k = 0; k < axis.length; ++k) {
      total = total + load(line / axis.inner, k, line % axis.inner);
    }
    store(line, total);
  });
}

/// store(outer·axis.inner + inner, Σ_k load(outer, k, inner)).
template <class Total, class Load, class Store>
void reduce(Axis axis, const Load& load, const Store& store) {
  static_assert(kFullGrid * kWarp * sizeof(Total) <= kPartialBytes);
  const Index lines = axis.outer * axis.inner;
  if (lines == 0) return;
  if (axis.length <= kWarp || lines >= kWarp * kFullGrid) {
    return reduce_lines<Total>(axis, load, store);
  }
  int across = 1;
  while (across < std::min<Index>(axis.inner, kWarp)) across *= 2;
  const Index tiles = axis.outer * ceil_div(axis.inner, across);
  const Index parts = std::min(kFullGrid / tiles, axis.length * across / kThreads / 8);
  if (parts <= 1)
    return launch(reduce_parts<Total, Load, Store>, tiles, axis, across, 1, load, store);

  const Partials<Total> first{static_cast<Total*>(partials()), parts};
  launch(reduce_parts<Total, Load, Partials<Total>>, tiles * parts, axis, across, parts, load,
         first);
  launch(reduce_parts<Total, Partials<Total>, Store>, lines, Axis{lines, parts, 1}, 1, 1, first,
         store);
}

}  // namespace matheron::cuda
