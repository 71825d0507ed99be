#pragma once

#include <algorithm>
#include <functional>
#include <vector>

#include "core/step.h"
#include "cpu/blas.h"
#include "cpu/gemm.h"
#include "cpu/pool.h"
#include "cpu/simd/dispatch.h"
#include "cpu/zeros.h"

// Dense products and triangular solves, cut into BLAS calls short enough to cancel between.

namespace matheron::cpu {

/// The length of a sum that one BLAS call may take on.
constexpr Index kMaxDepth = 2048;
/// Triangles of this order are solved by substitution, not split further.
constexpr Index kLeaf = 16;

/// Calls part(begin, end, beta) over the stretches of a sum, with beta = 1 after the first.
template <class T, class Part>
void in_stretches(Index depth, T beta, const Part& part) {
  part(0, std::min(depth, kMaxDepth), beta);
  for (Index begin = kMaxDepth; begin < depth; begin += kMaxDepth) {
    checkpoint();
    part(begin, std::min(depth, begin + kMaxDepth), T(1));
  }
}

/// C ← alpha·AB + beta·C on this thread, for a C of one tile.
template <class T>
void multiply_tile(T alpha, Input<T> a, Input<T> b, T beta, Matrix<T> c) {
  in_stretches(a.columns, beta, [&](Index begin, Index end, T keep) {
    gemm<T>(alpha, a.column_range(begin, end), b.row_range(begin, end), keep, c);
  });
}

/// The columns in a strip of a triangle: few, to skip most of its zeros, but whole vectors.
template <class T>
constexpr Index kStrip = 256 / sizeof(T);

/// As `multiply_tile` with B = Aᵀ. Below the diagonal C is left undefined.
template <class T>
void gram_tile(T alpha, Input<T> a, T beta, Matrix<T> c) {
  // For small tiles OpenBLAS's gemm does twice the work of its syrk in less time.
  if (c.rows < 96) return multiply_tile<T>(alpha, a, a.t(), beta, c);
  in_stretches(a.columns, beta, [&](Index begin, Index end, T keep) {
    const Matrix<const T> part = a.column_range(begin, end);
    if (!is_small_product<T>(part, c)) return blas::syrk<T>(alpha, part, keep, c);
    for (Index left = 0; left < c.columns; left += kStrip<T>) {
      const Index right = std::min(c.columns, left + kStrip<T>);
      gemm<T>(alpha, part.row_range(0, right), part.row_range(left, right).t(), keep,
              c.block(0, left, right, right - left));
    }
  });
}

/// An even size for the pieces of `extent`: at most `limit`, and at least `wanted` of them.
inline Index piece_size(Index extent, Index limit, Index wanted) {
  const Index pieces = round_up(std::max<Index>(1, ceil_div(extent, limit)), wanted);
  return std::max(kLeaf, round_up(ceil_div(extent, pieces), kLeaf));
}

/// The threads that this many multiply-adds can keep busy.
inline Index threads_for(double operations) {
  return static_cast<Index>(std::clamp(operations / 2e5, 1.0, static_cast<double>(thread_count())));
}

/// For a small C, threads share the sum, so that each reads only its own part of either operand.
template <class T>
void multiply_in_shares(Index threads, T alpha, Input<T> a, Input<T> b, T beta, Matrix<T> c) {
  const Index depth = piece_size(a.columns, a.columns, threads);
  const Index others = ceil_div(a.columns, depth) - 1;
  std::vector<T> shares(others * c.rows * c.columns);
  const auto share = [&](Index i) { return matrix_at(shares.data(), c.rows, c.columns, i); };
  parallel_ranges(a.columns, depth, [&](Index begin, Index end) {
    multiply_tile<T>(alpha, a.column_range(begin, end), b.row_range(begin, end),
                     begin == 0 ? beta : 0, begin == 0 ? c : share(begin / depth - 1));
  });
  for (Index k = 0; k < others; ++k) {
    for (Index i = 0; i < c.rows; ++i) {
      const T* const from = &share(k)(i, 0);
      std::transform(from, from + c.columns, &c(i, 0), &c(i, 0), std::plus());
    }
  }
}

/// C ← alpha·AB + beta·C over the pool.
template <class T>
void multiply(T alpha, Input<T> a, Input<T> b, T beta, Matrix<T> c) {
  // Reading an operand takes as long as multiplying it by a few vectors.
  const auto at_least_few = [](Index extent) { return std::max<Index>(extent, 6); };
  const Index threads = threads_for(work(at_least_few(c.rows), at_least_few(c.columns), a.columns));
  if (threads == 1 && work(c.rows, c.columns, a.columns) < 1e6)
    return multiply_tile<T>(alpha, a, b, beta, c);
  if (threads > 1 && c.rows * c.columns <= 128 * 128 &&
      a.columns >= 2 * threads * std::max(c.rows, c.columns)) {
    return multiply_in_shares<T>(threads, alpha, a, b, beta, c);
  }
  const bool tall = c.rows >= c.columns;
  const Index height = piece_size(c.rows, 512, tall ? threads : 1);
  const Index width = piece_size(c.columns, 512, tall ? 1 : threads);
  const Index across = ceil_div(c.columns, width);
  parallel_for(ceil_div(c.rows, height) * across, [&](Index tile) {
    const Index i = tile / across * height;
    const Index j = tile % across * width;
    const Matrix<T> part =
        c.block(i, j, std::min(height, c.rows - i), std::min(width, c.columns - j));
    multiply_tile<T>(alpha, a.row_range(i, i + part.rows), b.column_range(j, j + part.columns),
                     beta, part);
  });
}

/// B ← A⁻¹B on this thread, for A that is lower or upper triangular as seen. Halving puts nearly
/// all the work in gemm, which OpenBLAS runs two to four times faster than its trsm at these sizes.
template <class T>
void solve_tile(Input<T> a, bool lower, Matrix<T> b) {
  const Index n = a.rows;
  if (b.columns == 1 && n <= kMaxDepth && a.transposed) return blas::trsv<T>(a, lower, b);
  if (n <= kLeaf) return simd::routines<T>().substitute(a, lower, b);

  const Index half = round_up(n / 2, kLeaf);
  const Index first = lower ? 0 : half;
  const Index second = lower ? half : 0;
  const Matrix<T> start = lower ? b.row_range(0, half) : b.row_range(half, n);
  const Matrix<T> rest = lower ? b.row_range(half, n) : b.row_range(0, half);
  // Columns that start with zeros, as a triangle's do, keep them.
  const auto [left, right] = nonzero_columns<T>(start);
  const Matrix<T> known = start.column_range(left, right);
  if (left < right) solve_tile<T>(a.block(first, first, known.rows, known.rows), lower, known);
  for (Index i = 0; i < rest.rows; i += 512) {
    if (n > 512) checkpoint();
    const Matrix<T> part = rest.block(i, left, std::min<Index>(512, rest.rows - i), known.columns);
    multiply_tile<T>(-1, a.block(second + i, first, part.rows, known.rows), known, 1, part);
  }
  solve_tile<T>(a.block(second, second, rest.rows, rest.rows), lower, rest);
}

/// x ← A⁻¹x for a row-major A. Reading A is what takes the time, so while one thread solves for a
/// block of x, the others multiply the next block's rows by what was known before.
template <class T>
void solve_column(Input<T> a, bool lower, Matrix<T> x) {
  constexpr Index kBlock = 128;
  constexpr Index kPiece = kBlock / 8;
  const Index n = a.rows;
  // Positions in the order of solving, as rows or columns.
  const auto at = [&](Index begin, Index end) {
    const Range range = Range{begin, end} & Range{0, n};
    return lower ? range : Range{n - range.end, n - range.begin};
  };
  const auto subtract = [&](Range rows, Range known) {
    gemm<T>(-1, part_of(a, rows, known), x.row_range(known.begin, known.end), 1,
            x.row_range(rows.begin, rows.end));
  };
  for (Index done = 0; done < n; done += kBlock) {
    const Index ahead = done > 0 ? at(done + kBlock, done + 2 * kBlock).size() : 0;
    parallel_for(1 + ceil_div(ahead, kPiece), [&](Index task) {
      const Index next = done + kBlock + (task - 1) * kPiece;
      if (task > 0) return subtract(at(next, next + kPiece), at(0, done));
      const Range block = at(done, done + kBlock);
      subtract(block, at(done - kBlock, done));
      solve_tile<T>(part_of(a, block, block), lower, x.row_range(block.begin, block.end));
    });
  }
}

/// B ← A⁻¹B over the pool.
template <class T>
void solve(Input<T> a, bool lower, Matrix<T> b) {
  if (b.columns == 1 && a.rows > 512 && !a.transposed) return solve_column<T>(a, lower, b);
  const Index width = piece_size(b.columns, 256, threads_for(work(a.rows, a.rows, b.columns) / 2));
  parallel_ranges(b.columns, width, [&](Index begin, Index end) {
    solve_tile<T>(a, lower, b.column_range(begin, end));
  });
}

/// Calls visit(rows, columns) for the square tiles on and above a diagonal.
template <class Visit>
void for_upper_tiles(Index n, const Visit& visit) {
  constexpr Index kTile = 32;
  parallel_ranges(n, n > 256 ? kTile : 256, [&](Index top, Index bottom) {
    for (Index i = top / kTile; i * kTile < bottom; ++i) {
      for (Index j = i; j * kTile < n; ++j)
        visit(Range::piece(i, kTile, n), Range::piece(j, kTile, n));
    }
  });
}

/// The upper triangle of `to` ← scale·A + scale·Aᵀ. Below the diagonal it is left undefined.
template <class T>
void symmetrise(Input<T> a, T scale, Matrix<T> to) {
  for_upper_tiles(a.rows, [&](Range rows, Range columns) {
    simd::routines<T>().transpose(part_of(a, columns, rows), part_of(to, rows, columns));
    for (Index i = rows.begin; i < rows.end; ++i) {
      const T* const own = &a(i, 0);
      T* const sum = &to(i, 0);
      for (Index j = columns.begin; j < columns.end; ++j) sum[j] = sum[j] * scale + own[j] * scale;
    }
  });
}

/// Copies what is above the diagonal to its mirror image, and then zeroes it if `moved`.
template <class T>
void reflect(Matrix<T> a, bool moved) {
  for_upper_tiles(a.rows, [&](Range rows, Range columns) {
    const bool diagonal = rows.begin == columns.begin;
    if (!diagonal)
      simd::routines<T>().transpose(part_of(a, rows, columns), part_of(a, columns, rows));
    for (Index i = rows.begin; i < rows.end; ++i) {
      const Index first = std::max(i + 1, columns.begin);
      for (Index j = first; diagonal && j < columns.end; ++j) a(j, i) = a(i, j);
      if (moved) std::fill(&a(i, 0) + first, &a(i, 0) + columns.end, T(0));
    }
  });
}

}  // namespace matheron::cpu
