#pragma once

#include "cpu/simd/routines.h"
#include "cpu/simd/vector.h"

// Loops over plain arrays: copies, column sums and updates, and substitution.

namespace matheron::cpu::simd::MATHERON_LEVEL {

template <class T>
void fill(T value, T* result, Index count) {
  for (Index i = 0; i < count; i += kLanes<T>) store_first(result + i, broadcast(value), count - i);
}

template <class T>
void spread_rows(const T* from, Index row_step, bool repeated, Matrix<T> to) {
  for (Index i = 0; i < to.rows; ++i, from += row_step) {
    T* const row = to.data + i * to.stride;
    const Vector<T> first = broadcast(*from);
    for (Index j = 0; j < to.columns; j += kLanes<T>) {
      store(row + j, repeated ? first : load_first(from + j, to.columns - j));
    }
  }
}

/// The first `count` numbers of x, or of x∘y, in float64.
template <bool kProduct, class T>
MATHERON_INLINE Vector<double> widened(const T* x, const T* y, Index at, Index count) {
  if constexpr (kProduct) {
    return widened<false>(x, y, at, count) * widened<false>(y, x, at, count);
  } else if constexpr (sizeof(T) == 8) {
    return load_first(x + at, count);
  } else {
    // NOLINTNEXTLINE(modernize-use-using)
    typedef float Half __attribute__((vector_size(kVectorBytes / 2)));
    Half half;
    if (count >= kLanes<double>) {
      __builtin_memcpy(&half, x + at, sizeof half);
    } else {
      const Vector<float> whole = load_first(x + at, count);
      __builtin_memcpy(&half, &whole, sizeof half);
    }
    return __builtin_convertvector(half, Vector<double>);
  }
}

template <bool kProduct, class T>
double total(const T* x, const T* y, Index count) {
  constexpr Index kStep = kLanes<double>;
  Vector<double> sums[4] = {};
  Index i = 0;
  for (; i + 4 * kStep <= count; i += 4 * kStep) {
#pragma GCC unroll 4
    for (Index v = 0; v < 4; ++v) sums[v] += widened<kProduct>(x, y, i + v * kStep, kStep);
  }
  for (; i < count; i += kStep) sums[0] += widened<kProduct>(x, y, i, count - i);
  return sum_lanes<double>((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

/// A few rows at a time are added in a register, which still reads memory nearly in order.
template <bool kProduct, class T>
void add_rows(const T* x, const T* y, Index rows, Index columns, double* sums) {
  constexpr Index kStep = kLanes<double>;
  for (Index top = 0; top < rows; top += 12) {
    const Index bottom = smaller(rows, top + 12);
    const auto add = [&](Index j, Index count) {
      Vector<double> sum = load_first(sums + j, count);
      for (Index i = top; i < bottom; ++i) sum += widened<kProduct>(x, y, i * columns + j, count);
      store_first(sums + j, sum, count);
    };
    Index j = 0;
    for (; j + kStep <= columns; j += kStep) add(j, kStep);
    if (j < columns) add(j, columns - j);
  }
}

template <bool kProduct, class T>
void add_column_sums_of(const T* x, const T* y, Index rows, Index columns, double* sums) {
  if (columns == 1) return void(*sums += total<kProduct>(x, y, rows));
  // Narrow rows are taken 8 at a time as one wide row, which fills the vectors.
  constexpr Index kFold = 8;
  constexpr Index kNarrow = 32;
  const Index folds = columns <= kNarrow && rows >= 4 * kFold ? rows / kFold : 0;
  if (folds > 0) {
    double wide[kFold * kNarrow];
    fill(0.0, wide, kFold * columns);
    add_rows<kProduct>(x, y, folds, kFold * columns, wide);
    add_rows<false>(wide, wide, kFold, columns, sums);
  }
  const Index done = folds * kFold * columns;
  add_rows<kProduct>(x + done, y + done, rows - folds * kFold, columns, sums);
}

template <class T>
void add_column_sums(const T* x, const T* y, Index rows, Index columns, double* sums) {
  if (y == nullptr) return add_column_sums_of<false>(x, x, rows, columns, sums);
  add_column_sums_of<true>(x, y, rows, columns, sums);
}

template <class T>
void row_sums(Matrix<const T> x, T* sums) {
  for (Index i = 0; i < x.rows; ++i) {
    const T* const row = x.data + i * x.stride;
    sums[i] = static_cast<T>(total<false>(row, row, x.columns));
  }
}

template <class T>
void column_maxima(Matrix<const T> x, T* maxima) {
  for (Index j = 0; j < x.columns; j += kLanes<T>) {
    const FirstLanes<T> lanes(x.columns - j);
    Vector<T> best = lanes.load(x.data + j);
    // Apart from the maxima, so that neither waits for the other.
    Vector<T> nans{};
    for (Index i = 0; i < x.rows; ++i) {
      const Vector<T> value = lanes.load(x.data + i * x.stride + j);
      best = value > best ? value : best;
      nans = value == value ? nans : value;  // NOLINT(misc-redundant-expression)
    }
    lanes.store(maxima + j, nans == Vector<T>{} ? best : nans);
  }
}

template <class T>
void combine_columns(const T* a, Matrix<const T> x, const T* b, Matrix<T> y) {
  for (Index i = 0; i < y.rows; ++i) {
    const T* const from = x.data + i * x.stride;
    T* __restrict const to = y.data + i * y.stride;
    for (Index j = 0; j < y.columns; ++j) to[j] = a[j] * from[j] + b[j] * to[j];
  }
}

template <class T>
void butterflies(Complex<const T> roots, Complex<T> even, Complex<T> odd, Index rows, Index width) {
  using V = Vector<T>;
  const auto butterfly = [&](Index at, Index count, V cosine, V sine) {
    const V x = load_first(odd.real + at, count);
    const V y = load_first(odd.imaginary + at, count);
    const auto update = [&](T* sum, T* difference, V turned) {
      const V before = load_first(sum + at, count);
      store_first(sum + at, before + turned, count);
      store_first(difference + at, before - turned, count);
    };
    update(even.real, odd.real, cosine * x - sine * y);
    update(even.imaginary, odd.imaginary, sine * x + cosine * y);
  };
  // Vectors run along the rows, or down a single column.
  for (Index k = 0; width == 1 && k < rows; k += kLanes<T>) {
    butterfly(k, rows - k, load_first(roots.real + k, rows - k),
              load_first(roots.imaginary + k, rows - k));
  }
  for (Index k = 0; width > 1 && k < rows; ++k) {
    for (Index j = 0; j < width; j += kLanes<T>) {
      butterfly(k * width + j, width - j, broadcast(roots.real[k]), broadcast(roots.imaginary[k]));
    }
  }
}

/// Solves for kVectors vectors of columns, each row of which is held in `solved` once known.
template <Index kVectors, class T>
MATHERON_INLINE void substitute_columns(const T* a, Index row_step, Index column_step, Index n,
                                        const T* reciprocals, T* b, Index stride, Index columns) {
  Vector<T> solved[16][kVectors];
  for (Index i = 0; i < n; ++i) {
    Vector<T> x[kVectors];
    for (Index v = 0; v < kVectors; ++v) {
      x[v] = load_first(b + i * stride + v * kLanes<T>, columns - v * kLanes<T>);
    }
    for (Index k = 0; k < i; ++k) {
      const T entry = a[i * row_step + k * column_step];
      for (Index v = 0; v < kVectors; ++v) x[v] -= solved[k][v] * entry;
    }
    for (Index v = 0; v < kVectors; ++v) {
      solved[i][v] = x[v] * reciprocals[i];
      store_first(b + i * stride + v * kLanes<T>, solved[i][v], columns - v * kLanes<T>);
    }
  }
}

/// For triangles of order at most 16, on which OpenBLAS's trsm reaches a tenth of its gemm's speed.
template <class T>
void substitute(Matrix<const T> a, bool lower, Matrix<T> b) {
  const Index n = a.rows;
  // An upper triangle is a lower one read backwards.
  const Index sign = lower ? 1 : -1;
  const Index row_step = sign * (a.transposed ? 1 : a.stride);
  const Index column_step = sign * (a.transposed ? a.stride : 1);
  const T* const corner = lower ? a.data : a.data + (n - 1) * (a.stride + 1);
  T* const first = lower ? b.data : b.data + (n - 1) * b.stride;
  T reciprocals[16];
  for (Index i = 0; i < n; ++i) reciprocals[i] = 1 / corner[i * (row_step + column_step)];

  Index j = 0;
  for (; j + 2 * kLanes<T> < b.columns; j += 4 * kLanes<T>) {
    substitute_columns<4>(corner, row_step, column_step, n, reciprocals, first + j, sign * b.stride,
                          b.columns - j);
  }
  if (j < b.columns) {
    substitute_columns<2>(corner, row_step, column_step, n, reciprocals, first + j, sign * b.stride,
                          b.columns - j);
  }
}

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
