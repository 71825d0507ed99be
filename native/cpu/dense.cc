// Dense linear algebra. Batch items are tasks, and each item's own tiles go to idle threads.

#include <cmath>
#include <limits>
#include <numbers>

#include "cpu/factorisation.h"
#include "cpu/steps.h"
#include "cpu/tiled.h"

namespace matheron::cpu {
namespace {

/// Runs item(i) over a batch, several to a task if each has few multiply-adds.
template <class Item>
void for_batch(Index batch, double operations, const Item& item) {
  if (batch == 1) return item(0);
  const Index grain = grain_for(static_cast<Index>(std::min(operations / 8, 1e9)));
  parallel_ranges(batch, grain, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) item(i);
  });
}

/// Runs row(i) over the rows of an n × n matrix.
template <class Row>
void for_rows(Index n, const Row& row) {
  parallel_ranges(n, grain_for(n), [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) row(i);
  });
}

template <class T>
void fill_nan(Matrix<T> a) {
  std::fill_n(a.data, a.rows * a.columns, std::numeric_limits<T>::quiet_NaN());
}

/// C ← AAᵀ, computing one triangle.
template <class T>
void gram(Input<T> a, Matrix<T> c) {
  const Index n = c.rows;
  const Form form = form_of<T>(a);
  const Index size = piece_size(n, form.is_triangle() ? 128 : 256,
                                std::min<Index>(2, threads_for(work(n, n, a.columns))));
  const Index across = ceil_div(n, size);
  parallel_for(across * across, [&](Index tile) {
    const Range i = Range::piece(tile / across, size, n);
    const Range j = Range::piece(tile % across, size, n);
    const Range k = form.columns_of(i) & form.columns_of(j);
    if (i.begin == j.begin) gram_tile<T>(1, part_of(a, i, k), 0, part_of(c, i, j));
    if (i.begin < j.begin) {
      multiply_tile<T>(1, part_of(a, i, k), part_of(a, j, k).t(), 0, part_of(c, i, j));
    }
  });
  reflect(c, false);
}

/// C ← AB, skipping most of the zeros of an operand that is a triangle. The sum is what is cut into
/// stretches, so that no part of either operand is packed twice.
template <class T>
void multiply_skipping_zeros(Input<T> a, Input<T> b, Matrix<T> c) {
  const Form left = form_of<T>(a);
  const Form right = form_of<T>(b);
  if (!left.is_triangle() && !right.is_triangle()) return multiply<T>(1, a, b, 0, c);

  const Index depth = a.columns;
  const Index stretch = piece_size(depth, 256, 6);
  // Tasks divide the side that keeps their work equal.
  const Index threads = threads_for(work(c.rows, c.columns, depth) / 2);
  const Index height = piece_size(c.rows, 1024, left.is_triangle() ? 1 : threads);
  const Index width = piece_size(c.columns, 1024, left.is_triangle() ? threads : 1);
  const Index across = ceil_div(c.columns, width);
  parallel_for(ceil_div(c.rows, height) * across, [&](Index tile) {
    const Range rows = Range::piece(tile / across, height, c.rows);
    const Range columns = Range::piece(tile % across, width, c.columns);
    for (Index i = rows.begin; i < rows.end; ++i)
      std::fill_n(&c(i, columns.begin), columns.size(), T(0));
    for (Index piece = 0; piece * stretch < depth; ++piece) {
      checkpoint();
      const Range k = Range::piece(piece, stretch, depth);
      const Range i = rows & left.rows_of(k);
      const Range j = columns & right.columns_of(k);
      gemm<T>(1, part_of(a, i, k), part_of(b, k, j), 1, part_of(c, i, j));
    }
  });
}

template <class T>
void run_matmul(const Matmul& op, const Frame& frame) {
  const auto operand = [&](Index input, Matmul::Side side, Index rows, Index columns, Index i) {
    const Index item = side.batched ? i : 0;
    return side.transposed ? matrix_at(frame.in<T>(input), columns, rows, item).t()
                           : matrix_at(frame.in<T>(input), rows, columns, item);
  };
  for_batch(op.batch, work(op.m, op.n, op.k), [&](Index i) {
    const Matrix<const T> a = operand(0, op.a, op.m, op.k, i);
    const Matrix<const T> b = operand(1, op.b, op.k, op.n, i);
    const Matrix<T> c = matrix_at(frame.out<T>(0), op.m, op.n, i);
    if (a.data == b.data && a.transposed != b.transposed && op.m == op.n) return gram<T>(a, c);
    multiply_skipping_zeros<T>(a, b, c);
  });
}

template <class T>
void run_cholesky(const Cholesky& op, const Frame& frame) {
  for_batch(op.batch, work(op.n, op.n, op.n), [&](Index item) {
    const Matrix<const T> a = matrix_at(frame.in<T>(0), op.n, op.n, item);
    const Matrix<T> l = matrix_at(frame.out<T>(0), op.n, op.n, item);
    const FactorOutcome outcome = factorise(l, op.allow_jitter, [&] { symmetrise<T>(a, 0.5, l); });
    frame.out<std::int32_t>(1)[item] = static_cast<std::int32_t>(outcome.failed_minor);
    frame.out<T>(2)[item] = static_cast<T>(outcome.jitter);
    if (outcome.failed_minor != 0) return fill_nan(l);
    reflect(l, true);
  });
}

template <class T>
void run_triangular_solve(const TriangularSolve& op, const Frame& frame) {
  for_batch(op.batch, work(op.n, op.n, op.columns), [&](Index item) {
    const Matrix<const T> l = matrix_at(frame.in<T>(0), op.n, op.n, item);
    const Matrix<T> x = matrix_at(frame.out<T>(0), op.n, op.columns, item);
    const T* const b = frame.in<T>(1) + item * op.n * op.columns;
    if (b != x.data) std::copy_n(b, op.n * op.columns, x.data);
    solve<T>(op.transposed ? l.t() : l, !op.transposed, x);
  });
}

/// Turns the upper triangle of A⁻¹ into ∂log p/∂K: ααᵀ - c·A⁻¹ above the diagonal, half of it on
/// the diagonal, and zero below. `by_column` is αᵀ.
template <class T>
void finish_density_gradient(Matrix<T> g, Input<T> by_column) {
  const Index n = g.rows;
  for_rows(n, [&](Index i) {
    T* const row = &g(i, 0);
    std::fill(row, row + i, T(0));
    for (Index c = 0; c < by_column.rows; ++c) {
      const T* const alpha = &by_column(c, 0);
      const T weight = alpha[i];
      const T keep = c == 0 ? -static_cast<T>(by_column.rows) : 1;
      for (Index j = i; j < n; ++j) row[j] = keep * row[j] + weight * alpha[j];
    }
    row[i] /= 2;
  });
}

template <class T>
void log_density(const GaussianLogDensity& op, const Frame& frame, Index item, Matrix<T> a,
                 T* workspace) {
  const Index n = op.n;
  const Matrix<const T> k = matrix_at(frame.in<T>(0), n, n, item);
  const Matrix<T> alpha = matrix_at(frame.out<T>(1), n, op.columns, item);
  const FactorOutcome outcome = factorise(a, true, [&] {
    for_rows(n, [&](Index i) {
      std::copy_n(&k(i, i), n - i, &a(i, i));
      a(i, i) += frame.in<T>(1)[item * n + i];
    });
  });
  frame.out<T>(3)[item] = static_cast<T>(outcome.jitter);
  if (outcome.failed_minor != 0) {
    for (const Matrix<T>& result : {matrix_at(frame.out<T>(0), 1, 1, item), alpha, a}) {
      fill_nan(result);
    }
    return;
  }

  std::copy_n(frame.in<T>(2) + item * n * op.columns, n * op.columns, alpha.data);
  solve<T>(a.t(), true, alpha);
  double quadratic = 0;
  column_sums<T>(alpha.data, alpha.data, n * op.columns, 1, &quadratic);
  solve<T>(a, false, alpha);
  double normaliser = work(n) * std::log(2 * std::numbers::pi);
  for (Index i = 0; i < n; ++i) normaliser += 2 * std::log(static_cast<double>(a(i, i)));
  frame.out<T>(0)[item] = static_cast<T>(-(quadratic + work(op.columns) * normaliser) / 2);
  if (!op.gradient) return;

  invert_factored(a, workspace);
  const Matrix<T> by_column = matrix_at(workspace, op.columns, n);
  for (Index i = 0; i < n; ++i) {
    for (Index c = 0; c < op.columns; ++c) by_column(c, i) = alpha(i, c);
  }
  finish_density_gradient<T>(a, by_column);
}

}  // namespace

Step prepare(const Matmul& op) {
  return {[op](const Frame& frame) {
            with_real(op.dtype, [&]<class T>(T) { run_matmul<T>(op, frame); });
          },
          0, work(2, op.batch, op.m, op.n, op.k)};
}

Step prepare(const Cholesky& op) {
  return {[op](const Frame& frame) {
            with_real(op.dtype, [&]<class T>(T) { run_cholesky<T>(op, frame); });
          },
          0, work(op.batch, op.n, op.n, op.n) / 3};
}

Step prepare(const TriangularSolve& op) {
  return {[op](const Frame& frame) {
            with_real(op.dtype, [&]<class T>(T) { run_triangular_solve<T>(op, frame); });
          },
          0,
          work(op.batch, op.n, op.n, op.columns),
          {1}};
}

Step prepare(const GaussianLogDensity& op) {
  // The factor is built in the gradient's output if there is one, and in the workspace otherwise.
  const Index each =
      op.gradient ? std::max(inverse_workspace(op.n), op.n * op.columns) : op.n * op.n;
  const auto run = [op, each](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) {
      for_batch(op.batch, work(op.n, op.n, op.n), [&](Index item) {
        T* const workspace = frame.scratch<T>(0) + item * each;
        const Matrix<T> a = op.gradient ? matrix_at(frame.out<T>(2), op.n, op.n, item)
                                        : matrix_at(workspace, op.n, op.n);
        log_density(op, frame, item, a, workspace);
      });
    });
  };
  return {run, op.batch * each * width_of(op.dtype),
          work(op.batch, op.n, op.n, op.n) / (op.gradient ? 1 : 3)};
}

}  // namespace matheron::cpu
