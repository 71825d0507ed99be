#include "cpu/factorisation.h"

#include <cmath>
#include <limits>
#include <numeric>
#include <vector>

#include "cpu/tiled.h"
#include "math/jitter.h"

namespace matheron::cpu {
namespace {

/// Block rows from the top: subtract what is above, factor the diagonal block, solve for the rest.
template <class T>
Index factor_blocks(Matrix<T> a, Index block) {
  const Index n = a.rows;
  for (Index top = 0; top < n; top += block) {
    const Index height = std::min(block, n - top);
    const Index right = top + height;
    const Matrix<T> above = a.block(0, top, top, height);
    const Matrix<T> diagonal = a.block(top, top, height, height);
    const Matrix<T> rest = a.block(top, right, height, n - right);
    const auto update = [&](Index begin, Index end) {
      multiply_tile<T>(-1, above.t(), a.block(0, right + begin, top, end - begin), 1,
                       rest.column_range(begin, end));
    };

    Index failed = 0;
    if (block == kLeaf) {
      multiply_tile<T>(-1, above.t(), a.block(0, top, top, n - top), 1,
                       a.block(top, top, height, n - top));
      failed = blas::potrf(diagonal);
      if (failed == 0) solve_tile<T>(diagonal.t(), true, rest);
    } else {
      // Wide pieces, since each packs `above` again. The first includes the diagonal block. Their
      // edges change the round-off, which steers a search in float32, so no thread count sets them.
      const Index width = std::max(height, piece_size(n - top, std::max<Index>(192, 2 * block), 2));
      parallel_ranges(n - top, width, [&](Index begin, Index end) {
        if (begin == 0) {
          gram_tile<T>(-1, above.t(), 1, diagonal);
          failed = factor_blocks(diagonal, kLeaf);
        }
        update(std::max(begin, height) - height, end - height);
      });
      parallel_ranges(failed == 0 ? rest.columns : 0, width, [&](Index begin, Index end) {
        solve_tile<T>(diagonal.t(), true, rest.column_range(begin, end));
      });
    }
    if (failed != 0) return top + failed;
  }
  return 0;
}

Index factor_block(Index n) {
  if (n <= 256) return kLeaf;
  if (n <= 1000) return 48;
  return n <= 4000 ? 128 : 256;
}

Index inverse_block(Index n) {
  if (n <= 400) return 32;
  if (n <= 1000) return 64;
  return n <= 4000 ? 128 : 256;
}

/// C ← alpha·AL for a lower triangular L whose zeros are stored.
template <class T>
void multiply_by_triangle(T alpha, Input<T> a, Input<T> l, Matrix<T> c) {
  // Each strip of columns skips the zeros above it.
  for (Index j = 0; j < l.columns; j += kStrip<T>) {
    const Index width = std::min(kStrip<T>, l.columns - j);
    gemm<T>(alpha, a.column_range(j, l.rows), l.block(j, j, l.rows - j, width), 0,
            c.column_range(j, j + width));
  }
}

}  // namespace

template <class T>
FactorOutcome factorise(Matrix<T> a, bool allow_jitter, const std::function<void()>& load) {
  const Index n = a.rows;
  std::vector<double> diagonal(n);
  double jitter = 0;
  for (int rung = 0;; ++rung) {
    load();
    for (Index i = 0; i < n; ++i) diagonal[i] = a(i, i) += static_cast<T>(jitter);
    Index failed = factor_blocks(a, factor_block(n));
    for (Index i = 0; i < n && failed == 0; ++i) {
      if (!Ladder<T>::accepts(a(i, i), diagonal[i], allow_jitter)) failed = i + 1;
    }
    if (failed == 0 || !allow_jitter) return {failed, jitter};

    const double mean = std::accumulate(diagonal.begin(), diagonal.end(), 0.0) / work(n);
    const double next = Ladder<T>::next(rung, jitter, mean);
    if (next == 0) return {failed, jitter};
    jitter = next;
  }
}

Index inverse_workspace(Index n) { return n * std::min(n, inverse_block(n)); }

// (UᵀU)⁻¹ = WᵀW for the lower triangular W = U⁻ᵀ. W goes below the diagonal blocks of A, and its
// own diagonal blocks in the workspace, so in each of the two phases all tasks are independent.
template <class T>
void invert_factored(Matrix<T> a, T* workspace) {
  const Index n = a.rows;
  const Index block = std::min(n, inverse_block(n));
  const auto corner_at = [&](Index left) {
    const Index order = std::min(block, n - left);
    return matrix_at(workspace + left * block, order, order);
  };

  parallel_ranges(n, block, [&](Index left, Index right) {
    const Matrix<T> corner = corner_at(left);
    std::fill_n(corner.data, corner.rows * corner.rows, T(0));
    for (Index i = 0; i < corner.rows; ++i) corner(i, i) = 1;
    solve_tile<T>(a.block(left, left, corner.rows, corner.rows).t(), true, corner);
    if (right == n) return;
    const Matrix<T> below = a.block(right, left, n - right, corner.rows);
    multiply_by_triangle<T>(-1, a.block(left, right, corner.rows, below.rows).t(), corner, below);
    solve_tile<T>(a.block(right, right, below.rows, below.rows).t(), true, below);
  });

  // Tile (I, J) is Σ W[K, I]ᵀ W[K, J] over K ≥ J. A column of tiles is cut into tall tasks.
  struct Task {
    Index left, top, bottom;
  };
  std::vector<Task> tasks;
  for (Index left = 0; left < n; left += block) {
    const Index height = piece_size(left, 512, 1);
    for (Index top = 0; top < left; top += height) {
      tasks.push_back({left, top, std::min(left, top + height)});
    }
    tasks.push_back({left, left, std::min(n, left + block)});
  }
  parallel_for(std::ssize(tasks), [&](Index task) {
    const auto [left, top, bottom] = tasks[task];
    const Matrix<T> corner = corner_at(left);
    const Index right = left + corner.rows;
    const Matrix<T> below = a.block(right, left, n - right, corner.rows);
    const Matrix<T> tile = a.block(top, left, bottom - top, corner.rows);
    if (top == left) {
      gram_tile<T>(1, corner.t(), 0, tile);
      gram_tile<T>(1, below.t(), 1, tile);
    } else {
      multiply_by_triangle<T>(1, a.block(left, top, corner.rows, tile.rows).t(), corner, tile);
      multiply_tile<T>(1, a.block(right, top, below.rows, tile.rows).t(), below, 1, tile);
    }
  });
}

template FactorOutcome factorise(Matrix<float>, bool, const std::function<void()>&);
template FactorOutcome factorise(Matrix<double>, bool, const std::function<void()>&);
template void invert_factored(Matrix<float>, float*);
template void invert_factored(Matrix<double>, double*);

}  // namespace matheron::cpu
