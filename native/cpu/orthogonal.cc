// Orthogonal decompositions. Each batch item is one LAPACK call, which cannot be cancelled.

#include <cmath>
#include <limits>

#include "cpu/steps.h"
#include "cpu/tiled.h"

namespace matheron::cpu {
namespace {

template <class T>
void decompose(const Eigendecomposition& op, const Frame& frame, Index item) {
  const Matrix<const T> a = matrix_at(frame.in<T>(0), op.n, op.n, item);
  const Matrix<T> vectors = matrix_at(frame.out<T>(1), op.n, op.n, item);
  T* const values = frame.out<T>(0) + item * op.n;
  for_upper_triangle(op.n, [&](Index i, Index j) { vectors(i, j) = a(i, j) / 2 + a(j, i) / 2; });
  // LAPACK prints a complaint about a norm that is not finite.
  const bool finite =
      std::all_of(a.data, a.data + op.n * op.n, [](T x) { return std::isfinite(x); });
  if (finite && blas::syevd(vectors, values)) return;
  std::fill_n(values, op.n, std::numeric_limits<T>::quiet_NaN());
  std::fill_n(vectors.data, op.n * op.n, std::numeric_limits<T>::quiet_NaN());
}

}  // namespace

Step prepare(const Eigendecomposition& op) {
  const auto run = [op](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) {
      parallel_for(op.batch, [&](Index item) { decompose<T>(op, frame, item); });
    });
  };
  return {run, 0, work(10, op.batch, op.n, op.n, op.n)};
}

Step prepare(const Orthonormalise& op) {
  const auto run = [op](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) {
      parallel_for(op.batch, [&](Index item) {
        const Matrix<T> rows = matrix_at(frame.out<T>(0), op.rows, op.n, item);
        std::copy_n(frame.in<T>(0) + item * op.rows * op.n, op.rows * op.n, rows.data);
        blas::orthonormalise(rows);
      });
    });
  };
  return {run, 0, work(4, op.batch, op.rows, op.rows, op.n)};
}

}  // namespace matheron::cpu
