// Orthogonal decompositions. They can be cancelled between LAPACK calls, but not within one.

#include <cmath>
#include <limits>

#include "cpu/steps.h"
#include "cpu/tiled.h"

namespace matheron::cpu {
namespace {

/// From this order on, an eigendecomposition is worth doing in stages that threads can share.
constexpr Index kStagedOrder = 128;

/// Q, T's eigenvectors, T's off-diagonal, the reflections' scales, and LAPACK's own.
Index staged_workspace(Index n) {
  return n < kStagedOrder ? 0 : round_up(2 * n * n + 2 * n + blas::stedc_workspace(n), kAlignment);
}

/// A = QTQᵀ. Q is formed while T = ZΛZᵀ is solved, and the eigenvectors QZ are one tiled product.
template <class T>
bool decompose_in_stages(Input<T> a, T largest, T* values, Matrix<T> vectors, T* workspace) {
  const Index n = a.rows;
  const Matrix<T> q = matrix_at(workspace, n, n, 0);
  const Matrix<T> z = matrix_at(workspace, n, n, 1);
  const blas::Tridiagonal<T> t{values, workspace + 2 * n * n};
  T* const scales = t.off_diagonal + n;
  // Dividing by a power of two is exact, and keeps the squares in range.
  const T unit = std::ldexp(T(1), std::ilogb(std::max(largest, std::numeric_limits<T>::min())));
  symmetrise<T>(a, 1 / unit / 2, q);
  blas::sytrd(q, t, scales);
  bool converged = false;
  parallel_for(2, [&](Index task) {
    if (task == 0) converged = blas::stedc(t, z, scales + n);
    if (task == 1) blas::orgtr(q, scales);
  });
  multiply<T>(1, z, q, 0, vectors);
  for (Index i = 0; i < n; ++i) values[i] *= unit;
  return converged;
}

template <class T>
bool decompose(Input<T> a, T* values, Matrix<T> vectors, T* workspace) {
  const Index n = a.rows;
  T largest = 0;
  for (Index i = 0; i < n * n; ++i) {
    // LAPACK prints a complaint about a norm that is not finite.
    if (!std::isfinite(a.data[i])) return false;
    largest = std::max(largest, std::abs(a.data[i]));
  }
  if (n >= kStagedOrder) return decompose_in_stages(a, largest, values, vectors, workspace);
  symmetrise<T>(a, 0.5, vectors);
  return blas::syevd(vectors, values);
}

}  // namespace

Step prepare(const Eigendecomposition& op) {
  const Index n = op.n;
  const Index each = staged_workspace(n);
  const auto run = [op, n, each](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) {
      parallel_for(op.batch, [&](Index item) {
        T* const values = frame.out<T>(0) + item * n;
        const Matrix<T> vectors = matrix_at(frame.out<T>(1), n, n, item);
        T* const workspace = frame.scratch<T>(0) + item * each;
        if (decompose<T>(matrix_at(frame.in<T>(0), n, n, item), values, vectors, workspace)) return;
        std::fill_n(values, n, std::numeric_limits<T>::quiet_NaN());
        std::fill_n(vectors.data, n * n, std::numeric_limits<T>::quiet_NaN());
      });
    });
  };
  return {run, op.batch * each * width_of(op.dtype), work(10, op.batch, n, n, n)};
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
