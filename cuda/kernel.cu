// The kernel matrix, and its product with a few columns without the matrix.

#include "cuda/dense.h"
#include "cuda/kernel_tile.cuh"
#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

/// The same part of each matrix of a batch.
struct Window {
  Index top, left, rows, columns;

  constexpr Index tiles() const { return ceil_div(rows, kHeight) * ceil_div(columns, kWidth); }
};

/// `out` is [batch, rows, columns]. A tile goes through shared memory, so that writes coalesce.
template <class T>
__global__ void __launch_bounds__(kTileThreads, kResidentBlocks<T>)
    kernel_matrix(const __grid_constant__ Pairs<T> pairs, Window window, bool upper, T* out) {
  __shared__ Stage<T> stage;
  __shared__ Entries<T> entries;
  const Index n = window.rows;
  const Index m = window.columns;
  const Index across = ceil_div(m, kWidth);
  const int column = static_cast<int>(threadIdx.x) % kWidth;
  for (Index task = blockIdx.x; task < pairs.batch * window.tiles(); task += gridDim.x) {
    const Index item = task / window.tiles();
    const Index top = task % window.tiles() / across * kHeight;
    const Index left = task % across * kWidth;
    if (!upper || left + kWidth > top) {
      entries.store(pairs.kernel_of(item)(stage, pairs.u.from(item, window.top + top),
                                          pairs.v.from(item, window.left + left)));
    }
    __syncthreads();
#pragma unroll 4
    for (int row = static_cast<int>(threadIdx.x) / kWidth; row < kHeight;
         row += kTileThreads / kWidth) {
      const Index i = top + row;
      const Index j = left + column;
      if (i < n && j < m)
        out[(item * n + i) * m + j] = upper && j < i ? T(0) : entries.at[row][column];
    }
    __syncthreads();
  }
}

template <class T>
void form_matrices(const Pairs<T>& pairs, Window window, bool upper, T* out) {
  launch(kernel_matrix<T>, {pairs.batch * window.tiles(), kTileThreads}, pairs, window, upper, out);
}

/// In a product, this many threads share a row's columns, and so each has `kOwnRows` rows.
constexpr int kLanes = kTileThreads / kWidth;
constexpr int kOwnRows = kHeight / kWidth;

/// The columns of X that a block takes. A default solve has 17.
constexpr int kNarrow = 16;
constexpr int kMiddling = 24;

/// Some rows of X in shared memory.
template <class T, int kRows, int kColumns>
struct alignas(16) Values {
  T at[kRows][kColumns];

  /// Zero past its edges.
  __device__ __forceinline__ void load(Points<T> x) {
#pragma unroll 8
    for (int k = 0; k < kRows * kColumns; k += kTileThreads) {
      const int i = (k + static_cast<int>(threadIdx.x)) / kColumns;
      const int c = (k + static_cast<int>(threadIdx.x)) % kColumns;
      at[i][c] = c < x.width ? x(i, c) : T(0);
    }
  }
};

/// A thread's share of the sums for `kRows` × 32 rows.
template <class T, int kRows, int kColumns>
struct Share {
  static constexpr int kOwn = kColumns / kLanes;
  T at[kRows * kOwn] = {};

  __device__ static int row(int s) {
    return static_cast<int>(threadIdx.x) / kLanes + s / kOwn * kWidth;
  }
  __device__ static int column(int s) {
    return static_cast<int>(threadIdx.x) % kLanes * kOwn + s % kOwn;
  }

  /// Adds KX.
  __device__ __forceinline__ void add(const Entries<T>& k, const Values<T, kWidth, kColumns>& x) {
    constexpr int kTerms = kPadding<T>;
#pragma unroll 2
    for (int j = 0; j < kWidth; j += kTerms) {
      Run<T, kTerms> entries[kRows];
#pragma unroll
      for (int r = 0; r < kRows; ++r) entries[r] = run_from<kTerms>(k.at[row(r * kOwn)][j]);
#pragma unroll
      for (int t = 0; t < kTerms; ++t) {
        const auto values = run_from<kOwn>(x.at[j + t][column(0)]);
#pragma unroll
        for (int s = 0; s < kRows * kOwn; ++s)
          at[s] += entries[s / kOwn].at[t] * values.at[s % kOwn];
      }
    }
  }

  /// Adds KᵀX.
  __device__ __forceinline__ void add_image(const Entries<T>& k,
                                            const Values<T, kHeight, kColumns>& x) {
#pragma unroll 8
    for (int i = 0; i < kHeight; ++i) {
      const auto values = run_from<kOwn>(x.at[i][column(0)]);
#pragma unroll
      for (int s = 0; s < kOwn; ++s) at[s] += k.at[i][row(0)] * values.at[s];
    }
  }

  /// Writes or adds those that lie within `rows` rows of `width` columns.
  __device__ __forceinline__ void store(T* out, Index rows, int width, bool add) const {
#pragma unroll
    for (int s = 0; s < kRows * kOwn; ++s) {
      if (row(s) >= rows || column(s) >= width) continue;
      T& sum = out[Index{row(s)} * width + column(s)];
      sum = add ? sum + at[s] : at[s];
    }
  }
};

/// A tile of K on its way through shared memory, with the rows of X that it multiplies.
template <class T, int kColumns>
struct Tile {
  Stage<T> stage;
  Entries<T> entries;
  Values<T, kWidth, kColumns> values;

  /// Adds the tile's product to `sums`. The caller waits for the block before the next.
  __device__ __forceinline__ void multiply(const Kernel<T>& kernel, Points<T> rows,
                                           Points<T> columns, Points<T> x,
                                           Share<T, kOwnRows, kColumns>& sums) {
    values.load(x);
    Patch<T> k = kernel(stage, rows, columns);
    if (rows.count < kHeight || columns.count < kWidth) {
#pragma unroll
      for (int p = 0; p < kPatch; ++p) {
        if (row_of(p) >= rows.count || column_of(p) >= columns.count) k.at[p] = 0;
      }
    }
    entries.store(k);
    __syncthreads();  // The tile is whole.
    sums.add(entries, values);
  }
};

/// A block takes a band of rows and one part of the sum, and keeps its
/// sums in registers. `out` is [parts, batch, n, ·].
template <class T, int kColumns>
__global__ void __launch_bounds__(kTileThreads, kResidentBlocks<T>)
    kernel_product(const __grid_constant__ Pairs<T> pairs, Points<T> x, Index parts, T* out) {
  __shared__ Tile<T, kColumns> tile;
  const Index n = pairs.u.count;
  const Index bands = ceil_div(n, kHeight);

  for (Index task = blockIdx.x; task < parts * pairs.batch * bands; task += gridDim.x) {
    const Index top = task % bands * kHeight;
    const Index matrix = task / bands;
    const Index item = matrix % pairs.batch;
    const Kernel<T> kernel = pairs.kernel_of(item);
    Share<T, kOwnRows, kColumns> sums;
    for (Index left = matrix / pairs.batch * kWidth; left < x.count; left += parts * kWidth) {
      tile.multiply(kernel, pairs.u.from(item, top), pairs.v.from(item, left), x.from(item, left),
                    sums);
      __syncthreads();  // The tile is spent.
    }
    sums.store(out + (matrix * n + top) * x.width, n - top, x.width, false);
  }
}

/// The most numbers in a product's slabs, unless the fewest offsets need more. It is the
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
    const Index wanted = ceil_div(kFullTileGrid, std::max<Index>(pairs.batch, 1));
    const auto side = static_cast<Index>(std::sqrt(work(2, wanted)));
    const Index height = round_up(ceil_div(pairs.n, std::max(side, wanted / room)), kHeight);
    const Index count = ceil_div(pairs.n, height) | 1;
    return {count, height, std::min(room, count / 2 + 1)};
  }
};

/// A block takes one meeting, and multiplies by each tile and by its mirror image. It adds to
/// `slabs` [offsets, 2, batch, n, ·], for the offsets from `least` on.
template <class T, int kColumns>
__global__ void __launch_bounds__(kTileThreads, kResidentBlocks<T>)
    symmetric_product(const __grid_constant__ Pairs<T> pairs, Points<T> x, Panels panels,
                      Index least, Index offsets, T* slabs) {
  __shared__ Tile<T, kColumns> tile;
  __shared__ Values<T, kHeight, kColumns> band_values;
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
        if (left == other * panels.height) band_values.load(x.from(item, top));
        tile.multiply(kernel, pairs.u.from(item, top), pairs.u.from(item, left), x.from(item, left),
                      sums);
        if (other != panel) {
          Share<T, 1, kColumns> image;
          image.add_image(tile.entries, band_values);
          image.store(mirrored + left * x.width, n - left, x.width, true);
        }
        __syncthreads();  // The tile and its image are spent.
      }
      sums.store(direct + top * x.width, n - top, x.width, true);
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
  const Index blocks = pairs.batch * ceil_div(pairs.n, kHeight);
  const Index parts = parts_for(blocks, pairs.m);
  const Index size = pairs.batch * pairs.n * op.columns;
  const auto run = [=](const Frame& frame) {
    T* const sums = parts > 1 ? frame.scratch<T>(0) : frame.out<T>(0);
    launch(kernel_product<T, kColumns>, {parts * blocks, kTileThreads},
           Pairs<T>::of(op.pairs, items, frame), values_of<T>(op, frame), parts, sums);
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
      launch(symmetric_product<T, kColumns>,
             {offsets * op.pairs.batch * panels.count, kTileThreads},
             Pairs<T>::of(op.pairs, items, frame), values_of<T>(op, frame), panels, least, offsets,
             slabs);
    }
    sum_axis({1, 2 * panels.at_once, size}, slabs, frame.out<T>(0));
  };
  return {run, bytes, cost_of(op.pairs, 2 * op.columns) / 2};
}

/// With more columns, the product costs more than the kernel, and cuBLAS takes it a slab at a time.
template <class T>
Step prepare_wide_product(const KernelProduct& op, Index items) {
  const Index batch = op.pairs.batch;
  const Index n = op.pairs.n;
  const Index m = op.pairs.m;
  const Index width = op.columns;
  const Index room = std::max<Index>(slab_numbers() / std::max<Index>(batch, 1), 1);
  const Index side =
      std::max(static_cast<Index>(std::sqrt(work(room))), room / std::max<Index>(m, 1));
  const Index rows = std::clamp<Index>(n, 1, side);
  const Index columns = std::min(m, room / rows);
  const auto run = [=](const Frame& frame) {
    T* const slab = frame.scratch<T>(0);
    const Matrices<const T> x{frame.in<T>(4), width, m * width};
    const Matrices<T> out{frame.out<T>(0), width, n * width};
    zero(out.data, batch * n * width * Index{sizeof(T)});
    for (Index top = 0; top < n; top += rows) {
      for (Index left = 0; left < m; left += columns) {
        const Window window{top, left, std::min(rows, n - top), std::min(columns, m - left)};
        form_matrices(Pairs<T>::of(op.pairs, items, frame), window, false, slab);
        multiply_blocks<T>({window.rows, width, window.columns, batch}, 1,
                           {slab, window.columns, window.rows * window.columns}, x.from(left, 0),
                           true, out.from(top, 0));
        checkpoint();
      }
    }
  };
  return {run, batch * rows * columns * Index{sizeof(T)}, cost_of(op.pairs, width)};
}

}  // namespace

Step prepare(const KernelMatrix& op, Index items) {
  const KernelPairs pairs = stacked(op.pairs, items);
  const auto run = [pairs, items](const Frame& frame) {
    with_real(pairs.dtype, [&]<class T>(T) {
      form_matrices(Pairs<T>::of(pairs, items, frame), {0, 0, pairs.n, pairs.m}, pairs.symmetric,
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
    return prepare_wide_product<T>(op, items);
  });
}

}  // namespace matheron::cuda
