#pragma once

#include <utility>

#include "cpu/matrix.h"
#include "cpu/simd/vector.h"

// Transposition, in squares of one vector's width that are turned over in registers.

namespace matheron::cpu::simd::MATHERON_LEVEL {

/// The lanes of `a` and `b` at these positions, counting on from `a` into `b`.
template <class T, Index... kPositions>
MATHERON_INLINE Vector<T> shuffle(Vector<T> a, Vector<T> b) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, kPositions...);
#else
  return __builtin_shuffle(a, b, typename VectorTypes<T>::Bits{kPositions...});
#endif
}

/// Swaps the off-diagonal blocks of order kOrder within each of twice that, and then smaller ones.
template <class T, Index kOrder, Index... kLane>
MATHERON_INLINE void turn_over(Vector<T>* rows, std::integer_sequence<Index, kLane...> lanes) {
#pragma GCC unroll 16
  for (Index i = 0; i < kLanes<T>; ++i) {
    if ((i & kOrder) != 0) continue;
    const Vector<T> a = rows[i];
    const Vector<T> b = rows[i + kOrder];
    rows[i] = shuffle<T, (kLane & kOrder ? kLanes<T> + kLane - kOrder : kLane)...>(a, b);
    rows[i + kOrder] = shuffle<T, (kLane & kOrder ? kLanes<T> + kLane : kLane + kOrder)...>(a, b);
  }
  if constexpr (kOrder > 1) turn_over<T, kOrder / 2>(rows, lanes);
}

template <class T>
MATHERON_INLINE void transpose_square(const T* from, Index from_stride, T* to, Index to_stride,
                                      Index rows, Index columns) {
  Vector<T> square[kLanes<T>];
#pragma GCC unroll 16
  for (Index i = 0; i < kLanes<T>; ++i) {
    square[i] = i < rows ? load_first(from + i * from_stride, columns) : Vector<T>{};
  }
  turn_over<T, kLanes<T> / 2>(square, std::make_integer_sequence<Index, kLanes<T>>{});
#pragma GCC unroll 16
  for (Index j = 0; j < kLanes<T>; ++j) {
    if (j < columns) store_first(to + j * to_stride, square[j], rows);
  }
}

template <class T>
void transpose(Matrix<const T> from, Matrix<T> to) {
  for (Index i = 0; i < from.rows; i += kLanes<T>) {
    for (Index j = 0; j < from.columns; j += kLanes<T>) {
      const T* const source = from.data + i * from.stride + j;
      T* const target = to.data + j * to.stride + i;
      if (i + kLanes<T> <= from.rows && j + kLanes<T> <= from.columns) {
        transpose_square(source, from.stride, target, to.stride, kLanes<T>, kLanes<T>);
      } else {
        transpose_square(source, from.stride, target, to.stride, from.rows - i, from.columns - j);
      }
    }
  }
}

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
