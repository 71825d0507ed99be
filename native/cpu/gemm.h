#pragma once

#include <algorithm>

#include "cpu/blas.h"
#include "cpu/simd/dispatch.h"

namespace matheron::cpu {

/// Whether a product is quicker in place than through BLAS, which packs its operands first.
template <class T>
bool is_small_product(Input<T> a, Matrix<T> c) {
  const simd::Routines<T>& routines = simd::routines<T>();
  if (routines.multiply == nullptr || a.columns == 0) return false;
  // With a vector, BLAS packs nothing, and streams a large matrix better.
  if (c.rows == 1 || c.columns == 1) return std::max(c.rows, c.columns) * a.columns <= 1 << 17;
  const Index least = std::min({c.rows, c.columns, a.columns});
  if (routines.lanes * sizeof(T) == 64) return least <= 512;
  // Narrower vectors leave less time to fetch an A whose columns lie far apart.
  return a.transposed ? std::min(c.rows, a.columns) <= 32 || c.columns <= 16 : least <= 128;
}

/// C ← alpha·AB + beta·C on this thread, in one call.
template <class T>
void gemm(T alpha, Input<T> a, Input<T> b, T beta, Matrix<T> c) {
  const simd::Routines<T>& routines = simd::routines<T>();
  const auto contiguous = [](Input<T> column) { return column.transposed || column.stride == 1; };
  if (c.columns == 1 && !a.transposed && contiguous(b)) {
    return routines.multiply_vector(alpha, a, b.data, beta, c);
  }
  // The same sums as a row, along which vectors can run.
  if (c.columns == 1 && c.rows > 1 && c.stride == 1 && a.transposed) {
    return gemm<T>(alpha, b.t(), a.t(), beta, matrix_at(c.data, 1, c.rows));
  }
  if (c.rows == 1 && c.columns > 1 && b.transposed) {
    return gemm<T>(alpha, b.t(), a.t(), beta, matrix_at(c.data, c.columns, 1));
  }
  if (is_small_product<T>(a, c)) return routines.multiply(alpha, a, b, beta, c);
  blas::gemm<T>(alpha, a, b, beta, c);
}

}  // namespace matheron::cpu
