#pragma once

#include <type_traits>

#include "core/types.h"

namespace matheron::cpu {

/// A window on a row-major matrix, possibly seen transposed. `rows` and `columns` are as seen.
template <class T>
struct Matrix {
  T* data;
  Index rows, columns;
  Index stride;  ///< Between stored rows.
  bool transposed = false;

  T& operator()(Index i, Index j) const {
    return data[transposed ? j * stride + i : i * stride + j];
  }

  Matrix block(Index i, Index j, Index height, Index width) const {
    return {data + (transposed ? j * stride + i : i * stride + j), height, width, stride,
            transposed};
  }
  Matrix row_range(Index begin, Index end) const { return block(begin, 0, end - begin, columns); }
  Matrix column_range(Index begin, Index end) const { return block(0, begin, rows, end - begin); }
  Matrix t() const { return {data, columns, rows, stride, !transposed}; }

  // NOLINTNEXTLINE(google-explicit-constructor): as a pointer converts to a pointer to const.
  operator Matrix<const T>() const { return {data, rows, columns, stride, transposed}; }
};

/// A matrix that is only read. It takes no part in deducing T, so a Matrix<T> converts to it.
template <class T>
using Input = std::type_identity_t<Matrix<const T>>;

/// Item `item` of a contiguous batch of matrices.
template <class T>
Matrix<T> matrix_at(T* data, Index rows, Index columns, Index item = 0) {
  return {data + item * rows * columns, rows, columns, columns};
}

}  // namespace matheron::cpu
