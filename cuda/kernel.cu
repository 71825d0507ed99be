// The kernel matrix, and its product with a few columns without the matrix.

#include "cuda/kernel_tile.cuh"
#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

template <class T>
__global__ void __launch_bounds__(kThreads, kResidentBlocks)
    kernel_matrix(const __grid_constant__ Pairs<T> pairs, bool upper, T* out) {
  __shared__ Stage<T> stage;
  const Index n = pairs.u.count;
  const Index m = pairs.v.count;
  const Index down = ceil_div(n, kHeight);
  const Index across = ceil_div(m, kWidth);
  for (Index task = blockIdx.x; task < pairs.batch * down * across; task += gridDim.x) {
    const Index item = task / (down * across);
    const Index top = task / across % down * kHeight;
    const Index left = task % across * kWidth;
    Patch<T> k{};
    if (!upper || left + kWidth > top)
      k = pairs.kernel_of(item)(stage, pairs.u.from(item, top), pairs.v.from(item, left));
#pragma unroll
    for (int p = 0; p < kPatch; ++p) {
      const Index i = top + row_of(p);
      const Index j = left + column_of(p);
      if (i < n && j < m) out[(item * n + i) * m + j] = upper && j < i ? T(0) : k.at[p];
    }
  }
}

/// In a product, this many threads share a row's columns, and so each has `kOwnRows` rows.
constexpr int kLanes = 8;
constexpr int kOwnRows = kHeight * kLanes / kThreads;
static_assert(kWidth * kLanes == kThreads);

/// The columns of X that a block takes. A default solve has 17. Wider products repay the kernel's
/// evaluation without symmetry.
constexpr int kNarrow = 16;
constexpr int kMiddling = 24;
constexpr int kWide = 64;

/// Some rows of a matrix, `kColumns` wide from its column `first`, and zero past its edges.
template <class T, int kRows, int kColumns>
__device__ void stage_values(T (&to)[kRows][kColumns], Points<T> from, int first) {
  for (int at = static_cast<int>(threadIdx.x); at < kRows * kColumns; at += kThreads) {
    const int c = first + at % kColumns;
    to[at / kColumns][at % kColumns] = c < from.width ? from(at / kColumns, c) : T(0);
  }
}

/// A thread's share of the sums for `kRows` × 32 rows.
template <class T, int kRows, int kColumns>
struct Share {
  static constexpr int kOwn = kColumns / kLanes;
  T at[kRows * kOwn] = {};

  __device__ static int row(int s) {
    return static_cast<int>(threadIdx.x) / kLanes + s / kOwn * (kThreads / kLanes);
  }
  __device__ static int column(int s) {
    return static_cast<int>(threadIdx.x) % kLanes + s % kOwn * kLanes;
  }

  /// Adds Σ_j entry(i, j)·values[j][c].
  template <int kTerms, class Entry>
  __device__ __forceinline__ void add(const Entry& entry, const T (&values)[kTerms][kColumns]) {
#pragma unroll 4
    for (int j = 0; j < kTerms; ++j) {
#pragma unroll
      for (int s = 0; s < kRows * kOwn; ++s) at[s] += entry(row(s), j) * values[j][column(s)];
    }
  }

  /// Writes or adds those that lie within `rows` rows of `width` columns, from column `first` on.
  __device__ __forceinline__ void store(T* out, Index rows, int width, int first, bool add) const {
#pragma unroll
    for (int s = 0; s < kRows * kOwn; ++s) {
      if (row(s) >= rows || first + column(s) >= width) continue;
      T& sum = out[Index{row(s)} * width + first + column(s)];
      sum = add ? sum + at[s] : at[s];
    }
  }
};

/// A tile of K on its way through shared memory, with the rows of X that it multiplies.
template <class T, int kColumns>
struct Tile {
  Stage<T> stage;
  T entries[kHeight][kWidth + 1];
  T values[kWidth][kColumns];

  /// Adds the tile's product to `sums`. The caller waits for the block before the next.
  __device__ __forceinline__ void multiply(const Kernel<T>& kernel, Points<T> rows,
                                           Points<T> columns, Points<T> x, int first,
                                           Share<T, kOwnRows, kColumns>& sums) {
    const Patch<T> k = kernel(stage, rows, columns);
#pragma unroll
    for (int p = 0; p < kPatch; ++p)
      entries[row_of(p)][column_of(p)] = column_of(p) < columns.count ? k.at[p] : T(0);
    stage_values(values, x, first);
    __syncthreads();  // The tile is whole.
    sums.add([&](int i, int j) { return entries[i][j]; }, values);
  }
};

/// A block takes a band of rows, `kColumns` columns of X and one part of the sum, and keeps its
/// sums in registers. `out` is [parts, batch, n, ·].
template <class T, int kColumns>
__global__ void __launch_bounds__(kThreads, kResidentBlocks)
    kernel_product(const __grid_constant__ Pairs<T> pairs, Points<T> x, Index parts, T* out) {
  __shared__ Tile<T, kColumns> tile;
  const Index n = pairs.u.count;
  const Index bands = ceil_div(n, kHeight);
  const Index groups = ceil_div(x.width, kColumns);

  for (Index task = blockIdx.x; task < parts * pairs.batch * bands * groups; task += gridDim.x) {
    const int first = static_cast<int>(task % groups) * kColumns;
    const Index top = task / groups % bands * kHeight;
    const Index matrix = task / groups / bands;
    const Index item = matrix % pairs.batch;
    const Kernel<T> kernel = pairs.kernel_of(item);
    Share<T, kOwnRows, kColumns> sums;
    for (Index left = matrix / pairs.batch * kWidth; left < x.count; left += parts * kWidth) {
      tile.multiply(kernel, pairs.u.from(item, top), pairs.v.from(item, left), x.from(item, left),
                    first, sums);
      __syncthreads();  // The tile is spent.
    }
    sums.store(out + (matrix * n + top) * x.width, n - top, x.width, first, false);
  }
}

/// The most numbers in a symmetric product's slabs, unless the fewest offsets need more. It is the
/// same on every GPU of 2 GB or more, and so is the order of the sums.
Index slab_numbers() { return std::min(Index{1} << 24, total_bytes() / 128); }
constexpr Index kFewestAtOnce = 4;

/// The rows of a symmetric K, cut into an odd number of panels. Panel p meets those that follow it
/// round a circle, at offsets of up to half of it, which covers each pair of panels once. At one
/// offset no two meetings share a first panel, nor a second, so an offset needs two slabs of sums
/// and nothing atomic. A launch takes several offsets, and later ones add to the same slabs.
struct Panels {
  Index count, height, at_once;

  constexpr Index offsets() const { return count / 2 + 1; }

  /// Enough to fill the GPU, for a product of `size` numbers.
  static Panels of(const KernelPairs& pairs, Index size) {
    const Index room = std::max(kFewestAtOnce, slab_numbers() / std::max<Index>(2 * size, 1));
    const Index wanted = ceil_div(kFullGrid, std::max<Index>(pairs.batch, 1));
    const auto side = static_cast<Index>(std::sqrt(work(2, wanted)));
    const Index height = round_up(ceil_div(pairs.n, std::max(side, wanted / room)), kHeight);
    const Index count = ceil_div(pairs.n, height) | 1;
    return {count, height, std::min(room, count / 2 + 1)};
  }
};

/// A block takes one meeting, and multiplies by each tile and by its mirror image. It adds to
/// `slabs` [offsets, 2, batch, n, ·], for the offsets from `least` on.
template <class T, int kColumns>
__global__ void __launch_bounds__(kThreads, kResidentBlocks)
    symmetric_product(const __grid_constant__ Pairs<T> pairs, Points<T> x, Panels panels,
                      Index least, Index offsets, T* slabs) {
  __shared__ Tile<T, kColumns> tile;
  __shared__ T band_values[kHeight][kColumns];
  const Index n = x.count;
  const auto end_of = [&](Index panel) { return std::min(n, (panel + 1) * panels.height); };

  for (Index task = blockIdx.x; task < offsets * pairs.batch * panels.count; task += gridDim.x) {
    const Index panel = task % panels.count;
    const Index item = task / panels.count % pairs.batch;
    const Index slab = task / panels.count / pairs.batch;
    const Index other = (panel + least + slab) % panels.count;
    const Kernel<T> kernel = pairs.kernel_of(item);
    T* const direct = slabs + (2 * slab * pairs.batch + item) * n * x.width;
    T* const mirrored = direct + pairs.batch * n * x.width;

    for (Index top = panel * panels.height; top < end_of(panel); top += kHeight) {
      Share<T, kOwnRows, kColumns> sums;
      for (Index left = other * panels.height; left < end_of(other); left += kWidth) {
        if (left == other * panels.height) stage_values(band_values, x.from(item, top), 0);
        tile.multiply(kernel, pairs.u.from(item, top), pairs.u.from(item, left), x.from(item, left),
                      0, sums);
        if (other != panel) {
          Share<T, 1, kColumns> image;
          image.add([&](int j, int i) { return top + i < n ? tile.entries[i][j] : T(0); },
                    band_values);
          image.store(mirrored + left * x.width, n - left, x.width, 0, true);
        }
        __syncthreads();  // The tile and its image are spent.
      }
      sums.store(direct + top * x.width, n - top, x.width, 0, true);
    }
  }
}

template <class T>
Points<T> values_of(const KernelProduct& op, const Frame& frame) {
  return {frame.in<T>(4), op.pairs.m, static_cast<int>(op.columns)};
}

template <class T, int kColumns>
Step prepare_product(const KernelProduct& op, Index items) {
  const KernelPairs& pairs = op.pairs;
  const Index blocks = pairs.batch * ceil_div(pairs.n, kHeight) * ceil_div(op.columns, kColumns);
  const Index parts = parts_for(blocks, pairs.m);
  const Index size = pairs.batch * pairs.n * op.columns;
  const auto run = [=](const Frame& frame) {
    T* const sums = parts > 1 ? frame.scratch<T>(0) : frame.out<T>(0);
    launch(kernel_product<T, kColumns>, parts * blocks, Pairs<T>::of(op.pairs, items, frame),
           values_of<T>(op, frame), parts, sums);
    if (parts > 1) sum_axis({1, parts, size}, sums, frame.out<T>(0));
  };
  return {run, parts > 1 ? parts * size * Index{sizeof(T)} : 0, cost_of(pairs, op.columns)};
}

template <class T, int kColumns>
Step prepare_narrow_product(const KernelProduct& op, Index items) {
  if (!op.pairs.symmetric || op.pairs.n <= kHeight) return prepare_product<T, kColumns>(op, items);
  const Index size = op.pairs.batch * op.pairs.n * op.columns;
  const Panels panels = Panels::of(op.pairs, size);
  const Index bytes = 2 * panels.at_once * size * Index{sizeof(T)};
  const auto run = [=](const Frame& frame) {
    T* const slabs = frame.scratch<T>(0);
    zero(slabs, bytes);
    for (Index least = 0; least < panels.offsets(); least += panels.at_once) {
      const Index offsets = std::min(panels.at_once, panels.offsets() - least);
      launch(symmetric_product<T, kColumns>, offsets * op.pairs.batch * panels.count,
             Pairs<T>::of(op.pairs, items, frame), values_of<T>(op, frame), panels, least, offsets,
             slabs);
    }
    sum_axis({1, 2 * panels.at_once, size}, slabs, frame.out<T>(0));
  };
  return {run, bytes, cost_of(op.pairs, 2 * op.columns) / 2};
}

}  // namespace

Step prepare(const KernelMatrix& op, Index items) {
  const KernelPairs pairs = stacked(op.pairs, items);
  const Index tiles = pairs.batch * ceil_div(pairs.n, kHeight) * ceil_div(pairs.m, kWidth);
  const auto run = [pairs, items, tiles](const Frame& frame) {
    with_real(pairs.dtype, [&]<class T>(T) {
      launch(kernel_matrix<T>, tiles, Pairs<T>::of(pairs, items, frame), pairs.symmetric,
             frame.out<T>(0));
    });
  };
  return {run, 0, cost_of(pairs, 0)};
}

Step prepare(const KernelProduct& one, Index items) {
  const KernelProduct op{stacked(one.pairs, items), one.columns};
  return with_real(op.pairs.dtype, [&]<class T>(T) {
    if (op.columns <= kNarrow) return prepare_narrow_product<T, kNarrow>(op, items);
    if (op.columns <= kMiddling) return prepare_narrow_product<T, kMiddling>(op, items);
    return prepare_product<T, kWide>(op, items);
  });
}

}  // namespace matheron::cuda
