#pragma once

#include "cpu/simd/transpose.h"

// Products of matrices that are small enough to stay in the second-level cache. BLAS first copies
// both operands into a packed form, which such a product cannot repay, so these read them in place.

namespace matheron::cpu::simd::MATHERON_LEVEL {

/// A block of the result is held in registers: so many rows of so many vectors.
constexpr Index kBlockRows = 6;
constexpr Index kBlockVectors = kVectorBytes == 64 ? 4 : 2;
/// The rows of B in a panel of one block's width, which stays in the first-level cache.
constexpr Index kPanelDepth = kVectorBytes == 64 ? 96 : 128;

/// C ← alpha·AB + beta·C for one panel of B.
template <class T>
struct PanelProduct {
  T alpha, beta;
  Index a_row_step, a_column_step;
  const T* b;
  Index b_stride, depth, columns;
  Index c_stride;
};

/// The rows of the product that start at `a` and `c`. If kRagged, the last vector is not full.
template <Index kHeight, Index kWidth, bool kRagged, class T>
MATHERON_INLINE void multiply_block(const PanelProduct<T>& panel, const T* a, T* c) {
  const FirstLanes<T> last(panel.columns - (kWidth - 1) * kLanes<T>);
  const auto vector_of = [&](const T* row, Index v) {
    return kRagged && v + 1 == kWidth ? last.load(row + v * kLanes<T>) : load(row + v * kLanes<T>);
  };
  Vector<T> sums[kHeight][kWidth] = {};
  const T* b = panel.b;
#pragma GCC unroll 2
  for (Index k = panel.depth; k > 0; --k, a += panel.a_column_step, b += panel.b_stride) {
    Vector<T> row[kWidth];
#pragma GCC unroll 4
    for (Index v = 0; v < kWidth; ++v) row[v] = vector_of(b, v);
#pragma GCC unroll 6
    for (Index r = 0; r < kHeight; ++r) {
#pragma GCC unroll 4
      for (Index v = 0; v < kWidth; ++v) sums[r][v] += row[v] * a[r * panel.a_row_step];
    }
  }
  const T alpha = panel.alpha;
  const T beta = panel.beta;
  const Index stride = panel.c_stride;
#pragma GCC unroll 6
  for (Index r = 0; r < kHeight; ++r, c += stride) {
#pragma GCC unroll 4
    for (Index v = 0; v < kWidth; ++v) {
      const Vector<T> value =
          sums[r][v] * alpha + (beta == 0 ? Vector<T>{} : vector_of(c, v) * beta);
      if (kRagged && v + 1 == kWidth) {
        last.store(c + v * kLanes<T>, value);
      } else {
        store(c + v * kLanes<T>, value);
      }
    }
  }
}

/// Takes blocks of kHeight rows, and then lower ones. A block of one or two rows cannot fill the
/// pipeline, so eight rows go as two fours.
template <Index kHeight, Index kWidth, bool kRagged, class T>
void multiply_rows(const PanelProduct<T>& panel, const T* a, T* c, Index rows) {
  for (; rows >= kHeight && (kHeight < 5 || rows == kHeight || rows > 8); rows -= kHeight) {
    multiply_block<kHeight, kWidth, kRagged>(panel, a, c);
    a += kHeight * panel.a_row_step;
    c += kHeight * panel.c_stride;
  }
  if constexpr (kHeight > 1) {
    if (rows > 0) multiply_rows<kHeight - 1, kWidth, kRagged>(panel, a, c, rows);
  }
}

template <Index kWidth, class T>
void multiply_panel(const PanelProduct<T>& panel, const T* a, T* c, Index rows) {
  if constexpr (kWidth > 1) {
    if (panel.columns <= (kWidth - 1) * kLanes<T>)
      return multiply_panel<kWidth - 1>(panel, a, c, rows);
  }
  if (panel.columns == kWidth * kLanes<T>)
    return multiply_rows<kBlockRows, kWidth, false>(panel, a, c, rows);
  multiply_rows<kBlockRows, kWidth, true>(panel, a, c, rows);
}

constexpr Index kPanelBytes = kBlockVectors * kVectorBytes;

/// Copies a panel, as seen, into rows of kPanelBytes.
template <class T>
void copy_panel(Matrix<const T> panel, T* to) {
  constexpr Index kWidth = kPanelBytes / sizeof(T);
  if (panel.transposed) {
    return transpose<T>({panel.data, panel.columns, panel.rows, panel.stride},
                        {to, panel.rows, panel.columns, kWidth});
  }
  for (Index i = 0; i < panel.rows; ++i) {
    for (Index j = 0; j < panel.columns; j += kLanes<T>) {
      store(to + i * kWidth + j, load_first(panel.data + i * panel.stride + j, panel.columns - j));
    }
  }
}

/// C ← alpha·AB + beta·C, for an A that has columns.
template <class T>
void multiply(T alpha, Matrix<const T> a, Matrix<const T> b, T beta, Matrix<T> c) {
  constexpr Index kWidth = kPanelBytes / sizeof(T);
  alignas(kVectorBytes) T copy[kPanelDepth * kWidth];
  // Rows that are a power of two apart would evict each other.
  const bool copied = b.transposed || (c.rows > 4 * kBlockRows && b.stride * sizeof(T) % 512 == 0);
  PanelProduct<T> panel{alpha,
                        beta,
                        a.transposed ? 1 : a.stride,
                        a.transposed ? a.stride : 1,
                        copy,
                        copied ? kWidth : b.stride,
                        0,
                        0,
                        c.stride};
  // A thin product waits for A, and each column of a transposed one is a stream to prefetch.
  const Index depth = a.transposed && a.rows >= 256 && c.columns <= 32 ? 24 : kPanelDepth;
  for (Index k = 0; k < a.columns; k += panel.depth, panel.beta = 1) {
    // The last two panels share what is left if one would be shallow, or one vector wide.
    const Index below = a.columns - k;
    panel.depth = below <= depth ? below : (below < 3 * depth / 2 ? depth / 2 : depth);
    for (Index j = 0; j < c.columns; j += panel.columns) {
      const Index right = c.columns - j;
      const bool shares = kBlockVectors > 2 && right > kWidth && right <= kWidth + kLanes<T>;
      panel.columns = shares ? kWidth - kLanes<T> : smaller(kWidth, right);
      const T* const corner = b.data + (b.transposed ? j * b.stride + k : k * b.stride + j);
      if (copied) {
        copy_panel<T>({corner, panel.depth, panel.columns, b.stride, b.transposed}, copy);
      } else {
        panel.b = corner;
      }
      multiply_panel<kBlockVectors>(panel, a.data + k * panel.a_column_step, c.data + j, c.rows);
    }
  }
}

/// Rows [first, rows) of y ← alpha·Ax + beta·y, kHeight at a time: each is a stream of its own.
template <Index kHeight, class T>
void multiply_vector_from(Index first, T alpha, Matrix<const T> a, const T* x, T beta,
                          Matrix<T> y) {
  for (; first + kHeight <= a.rows; first += kHeight) {
    Vector<T> sums[kHeight] = {};
    const auto add = [&](Index k, Index count) {
      const Vector<T> part = load_first(x + k, count);
#pragma GCC unroll 8
      for (Index r = 0; r < kHeight; ++r)
        sums[r] += load_first(a.data + (first + r) * a.stride + k, count) * part;
    };
    Index k = 0;
    for (; k + kLanes<T> <= a.columns; k += kLanes<T>) add(k, kLanes<T>);
    if (k < a.columns) add(k, a.columns - k);
#pragma GCC unroll 8
    for (Index r = 0; r < kHeight; ++r) {
      T& entry = y.data[(first + r) * y.stride];
      entry = alpha * sum_lanes<T>(sums[r]) + (beta == 0 ? 0 : beta * entry);
    }
  }
  if constexpr (kHeight > 1) multiply_vector_from<kHeight / 2>(first, alpha, a, x, beta, y);
}

template <class T>
void multiply_vector(T alpha, Matrix<const T> a, const T* x, T beta, Matrix<T> y) {
  multiply_vector_from<8>(0, alpha, a, x, beta, y);
}

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
