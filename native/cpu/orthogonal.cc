// Orthogonal decompositions. They can be cancelled between LAPACK calls, but not within one.

#include <cmath>
#include <limits>
#include <vector>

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

/// Tears T in two before row `cut`, and solves the halves side by side: Cuppen, "A Divide and
/// Conquer Method for the Symmetric Tridiagonal Eigenproblem".
template <class T>
bool solve_halves(blas::Tridiagonal<T> t, Index cut, Matrix<T> z, T* work) {
  for (const Index i : {cut - 1, cut}) t.diagonal[i] -= std::abs(t.off_diagonal[cut - 1]);
  std::fill_n(z.data, z.rows * z.rows, T(0));
  bool converged[2] = {};
  parallel_for(2, [&](Index half) {
    const Range rows = half == 0 ? Range{0, cut} : Range{cut, z.rows};
    converged[half] =
        blas::stedc<T>({t.diagonal + rows.begin, t.off_diagonal + rows.begin},
                       part_of(z, rows, rows), work + half * blas::stedc_workspace(cut));
  });
  return converged[0] && converged[1];
}

/// A = QTQᵀ. Q is formed while T's halves are joined into ZΛZᵀ, and the eigenvectors QZ are one
/// tiled product.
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
  T* const work = scales + n;
  const Index cut = n / 2;
  if (!solve_halves(t, cut, z, work)) return false;
  std::vector<int> order;
  parallel_for(2, [&](Index task) {
    if (task == 0) order = blas::laed1(values, z, cut, t.off_diagonal[cut - 1], work);
    if (task == 1) blas::orgtr(q, scales);
  });
  if (order.empty()) return false;

  const Matrix<T> sorted = matrix_at(work, n, n);
  const std::vector<T> found(values, values + n);
  for (Index i = 0; i < n; ++i) {
    values[i] = found[order[i]] * unit;
    std::copy_n(&z(order[i], 0), n, &sorted(i, 0));
  }
  multiply<T>(1, sorted, q, 0, vectors);
  return true;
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
