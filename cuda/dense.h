#pragma once

#include "core/types.h"

// Products and triangular solves, on batches of row-major matrices. The decoder keeps every extent
// within the 32 bits that cuBLAS takes.

namespace matheron::cuda {

struct Product {
  Index m, n, k;
  Index batch = 1;
};

/// Matrices that may be blocks of larger ones, as they are stored or transposed.
template <class T>
struct Matrices {
  T* data;
  /// From one stored row to the next, and from one matrix to the next.
  Index leading, stride;
  bool transposed = false;

  /// Those from `item` on, from their entry (i, j) on.
  constexpr Matrices from(Index i, Index j, Index item = 0) const {
    return {data + item * stride + (transposed ? j * leading + i : i * leading + j), leading,
            stride, transposed};
  }
  constexpr Matrices transpose() const { return {data, leading, stride, !transposed}; }
  constexpr Matrices<const T> read() const { return {data, leading, stride, transposed}; }
};

/// C [m, n] ← alpha·AB, plus what C held if `add`. No extent is 0, and C is not transposed.
template <class T>
void multiply_blocks(Product sizes, T alpha, Matrices<const T> a, Matrices<const T> b, bool add,
                     Matrices<T> c);

/// One contiguous matrix, or one for each product.
template <class T>
struct Operand {
  const T* data;
  bool transposed = false;
  bool batched = false;
};

/// As `multiply_blocks`, on whole matrices of any size.
template <class T>
void multiply(Product sizes, T alpha, Operand<T> a, Operand<T> b, bool add, T* c);

/// Triangular matrices of order n. Whatever is in the other triangle is never read.
template <class T>
struct Triangles {
  Matrices<const T> matrices;
  Index batch, n;
  bool lower;

  Triangles transpose() const { return {matrices.transpose(), batch, n, !lower}; }
};

/// B [batch, n, columns] ← A⁻¹B.
template <class T>
void solve(Triangles<T> a, T* b, Index columns);

/// M ← U⁻ᵀ, for upper triangles U [batch, n, n]. Whatever is below them is overwritten.
template <class T>
void invert_triangles(T* u, Index batch, Index n, T* m);

/// The upper triangle of scale·MᵀM, and anything below it, for lower triangles M [batch, n, n].
template <class T>
void square_triangles(const T* m, Index batch, Index n, T scale, T* out);

}  // namespace matheron::cuda
