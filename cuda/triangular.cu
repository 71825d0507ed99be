// Triangular solves and inverses. cuBLAS's own spend 25 µs on each diagonal block, one after
// another, so those blocks are solved here and the rest is products.

#include "cuda/dense.h"
#include "cuda/launch.cuh"
#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

/// The order of a diagonal block. The threads that share a column of B take its rows in turn.
constexpr int kLeaf = 64;
constexpr int kTeam = 8;
constexpr int kOwnRows = kLeaf / kTeam;
constexpr int kColumns = kThreads / kTeam;
constexpr int kTurns = kLeaf * kLeaf / kThreads;

/// The fewest columns of MᵀM that one product makes.
constexpr Index kPanel = 512;

/// Solves with each diagonal block of A. If there are several, each has a square block of B.
template <class T>
__global__ void __launch_bounds__(kThreads)
    substitute(Triangles<T> a, Matrices<T> b, Index columns) {
  // Always a lower triangle, since an upper one is turned end for end, with its diagonal inverted.
  __shared__ T leaf[kLeaf][kLeaf + 1];
  const Index blocks = ceil_div(a.n, kLeaf);
  const Index groups = ceil_div(columns, kColumns);
  const auto thread = static_cast<int>(threadIdx.x);
  const int member = thread % kTeam;

  for (Index task = blockIdx.x; task < a.batch * blocks * groups; task += gridDim.x) {
    const Index item = task / groups / blocks;
    const Index first = task / groups % blocks * kLeaf;
    const auto size = static_cast<int>(a.n - first < kLeaf ? a.n - first : kLeaf);
    const auto place = [&](int i) { return a.lower ? i : size - 1 - i; };
    const Index width = blocks > 1 ? size : columns;
    const Index column = task % groups * kColumns + thread / kTeam;
    T* const own = b.from(first, first + column, item).data;

    T x[kOwnRows];
#pragma unroll
    for (int r = 0; r < kOwnRows; ++r) {
      const int i = r * kTeam + member;
      x[r] = i < size && column < width ? own[place(i) * b.leading] : T(0);
    }
    // A thread keeps to one column of the block as it is stored, so that reads coalesce.
    const Matrices<const T> block = a.matrices.from(first, first, item);
    const int across = thread % kLeaf;
    T entries[kTurns];
#pragma unroll
    for (int turn = 0; turn < kTurns; ++turn) {
      const int down = thread / kLeaf * kTurns + turn;
      const bool inside =
          block.transposed ? down <= across && across < size : across <= down && down < size;
      entries[turn] = inside ? block.data[place(down) * block.leading + place(across)] : T(0);
    }
#pragma unroll
    for (int turn = 0; turn < kTurns; ++turn) {
      const int down = thread / kLeaf * kTurns + turn;
      (block.transposed ? leaf[across][down] : leaf[down][across]) = entries[turn];
    }
    __syncthreads();
    if (thread < size) leaf[thread][thread] = 1 / leaf[thread][thread];
    __syncthreads();

    // A warp with no column sits this out.
    const int steps = column - thread % kWarp / kTeam < width ? size : 0;
#pragma unroll
    for (int r = 0; r < kOwnRows; ++r) {
      if (r * kTeam >= steps) break;
#pragma unroll
      for (int owner = 0; owner < kTeam; ++owner) {
        const int j = r * kTeam + owner;
        const T found = __shfl_sync(0xffffffff, x[r] * leaf[j][j], owner, kTeam);
        const T less = x[r] - leaf[r * kTeam + member][j] * found;
        x[r] = member < owner ? x[r] : (member == owner ? found : less);
#pragma unroll
        for (int later = r + 1; later < kOwnRows; ++later)
          x[later] -= leaf[later * kTeam + member][j] * found;
      }
    }
#pragma unroll
    for (int r = 0; r < kOwnRows; ++r) {
      const int i = r * kTeam + member;
      if (i < size && column < width) own[place(i) * b.leading] = x[r];
    }
    __syncthreads();  // The leaf is spent.
  }
}

template <class T>
void solve_leaves(Triangles<T> a, Matrices<T> b, Index columns) {
  launch(substitute<T>, a.batch * ceil_div(a.n, kLeaf) * ceil_div(columns, kColumns), a, b,
         columns);
}

template <class T>
void solve_by_halves(Triangles<T> a, Matrices<T> b, Index columns) {
  if (a.n <= kLeaf) return solve_leaves(a, b, columns);
  struct Rows {
    Index first, count;
  };
  const Index half = round_up(ceil_div(a.n, 2), kLeaf);
  Rows early{0, half};
  Rows late{half, a.n - half};
  if (!a.lower) std::swap(early, late);
  const auto solve_for = [&](Rows rows) {
    solve_by_halves<T>({a.matrices.from(rows.first, rows.first), a.batch, rows.count, a.lower},
                       b.from(rows.first, 0), columns);
  };
  solve_for(early);
  multiply_blocks<T>({late.count, columns, early.count, a.batch}, -1,
                     a.matrices.from(late.first, early.first), b.from(early.first, 0).read(), true,
                     b.from(late.first, 0));
  solve_for(late);
}

/// Completes M = U⁻ᵀ over two diagonal blocks, of orders `top` and `bottom`, on which it is known:
/// M₂₁ = -M₂₂U₁₂ᵀM₁₁. What lies below U is workspace.
template <class T>
void join(Matrices<T> u, Matrices<T> m, Index top, Index bottom, Index count) {
  multiply_blocks<T>({bottom, top, top, count}, 1, u.from(0, top).transpose().read(), m.read(),
                     false, u.from(top, 0));
  multiply_blocks<T>({bottom, top, bottom, count}, -1, m.from(top, top).read(),
                     u.from(top, 0).read(), false, m.from(top, 0));
}

}  // namespace

template <class T>
void solve(Triangles<T> a, T* b, Index columns) {
  if (columns > 0) solve_by_halves(a, {b, columns, a.n * columns}, columns);
}

// The diagonal blocks come first, and are joined in pairs until one is left.
template <class T>
void invert_triangles(T* factors, Index batch, Index n, T* inverses) {
  const Matrices<T> u{factors, n, n * n};
  const Matrices<T> m{inverses, n, n * n};
  zero(m.data, batch * n * n * Index{sizeof(T)});
  for_each(batch * n, [=] __device__(Index i) { m.data[i * n + i % n] = 1; });
  solve_leaves<T>({u.transpose().read(), batch, n, true}, m, std::min<Index>(n, kLeaf));
  for (Index size = kLeaf; size < n; size *= 2) {
    // A call takes one pair of every matrix, or else every whole pair of one matrix.
    const Index pairs = n / (2 * size);
    const bool by_matrix = batch < pairs;
    for (Index item = 0; by_matrix && item < batch; ++item) {
      const auto along = [&](Matrices<T> all) {
        return Matrices<T>{all.from(0, 0, item).data, n, 2 * size * (n + 1)};
      };
      join(along(u), along(m), size, size, pairs);
    }
    for (Index at = by_matrix ? 2 * size * pairs : 0; at + size < n; at += 2 * size) {
      join(u.from(at, at), m.from(at, at), size, std::min(size, n - at - size), batch);
    }
  }
}

// A panel of columns at a time, so that most of M's zeros are left out.
template <class T>
void square_triangles(const T* m, Index batch, Index n, T scale, T* out) {
  const Matrices<const T> lower{m, n, n * n};
  const Index panel = round_up(ceil_div(n, 8), kPanel);
  for (Index left = 0; left < n; left += panel) {
    const Index right = std::min(n, left + panel);
    multiply_blocks<T>({right, right - left, n - left, batch}, scale,
                       lower.from(left, 0).transpose(), lower.from(left, left), false,
                       {out + left, n, n * n});
  }
}

template void solve(Triangles<float>, float*, Index);
template void solve(Triangles<double>, double*, Index);
template void invert_triangles(float*, Index, Index, float*);
template void invert_triangles(double*, Index, Index, double*);
template void square_triangles(const float*, Index, Index, float, float*);
template void square_triangles(const double*, Index, Index, double, double*);

Step prepare(const TriangularSolve& op) {
  const auto run = [op](const Frame& frame) {
    copy(frame.out(0), frame.in(1), op.batch * op.n * op.columns * width_of(op.dtype));
    with_real(op.dtype, [&]<class T>(T) {
      const Triangles<T> l{{frame.in<T>(0), op.n, op.n * op.n}, op.batch, op.n, true};
      solve(op.transposed ? l.transpose() : l, frame.out<T>(0), op.columns);
    });
  };
  return {run, 0, work(op.batch, op.n, op.n, op.columns)};
}

}  // namespace matheron::cuda
