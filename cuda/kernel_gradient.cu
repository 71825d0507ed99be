// The derivatives of Σ G∘K. A block owns a band of points and sums over the others, so nothing is
// added atomically. That takes two passes: one for U, and one with the roles swapped for V.

#include "cuda/kernel_tile.cuh"
#include "cuda/reduce.cuh"
#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

/// G as one pass sees it, with its own points as the rows.
template <class T>
struct Cotangent {
  const T* dense;  ///< Null if G = ABᵀ.
  Points<T> a, b;
  bool swapped, symmetric;

  /// Whether a tile has no pair that counts.
  __device__ bool skips(Index top, Index left) const {
    return symmetric && (swapped ? left >= top + kHeight : left + kWidth <= top);
  }

  /// A patch of G, zero wherever a pair does not count.
  __device__ __forceinline__ Patch<T> patch(Stage<T>& stage, Index item, Index top,
                                            Index left) const {
    Patch<T> g{};
    if (dense == nullptr) g = stage.sums(a.from(item, top), b.from(item, left), 0, a.width, true);
#pragma unroll
    for (int p = 0; p < kPatch; ++p) {
      const Index i = top + row_of(p);
      const Index j = left + column_of(p);
      if (i >= a.count || j >= b.count || (symmetric && (swapped ? j > i : j < i))) {
        g.at[p] = 0;
      } else if (dense != nullptr) {
        g.at[p] = dense[item * a.count * b.count + (swapped ? j * a.count + i : i * b.count + j)];
      } else if (symmetric && i == j) {
        g.at[p] /= 2;
      }
    }
    return g;
  }
};

/// Where a pass adds its results, all cleared beforehand.
template <class T>
struct Totals {
  T* features;      ///< [parts, batch, n, width].
  double* weights;  ///< [batch, parts, bands, terms]; null in the second pass.
  double* shapes;   ///< [batch, parts, bands, factors].
};

/// Carries `pull`, the cotangent of u·v or twice that of |u - v|², to the rows' features.
template <class T>
__device__ __forceinline__ void add_to_features(Stage<T>& stage, const Entries<T>& pull,
                                                KernelFactor factor, Points<T> rows,
                                                Points<T> columns, T* sums) {
  constexpr int kStep = kTileThreads / kDepth;
  constexpr int kOwn = kHeight / kStep;
  constexpr int kTerms = kPadding<T>;
  const int d = static_cast<int>(threadIdx.x) % kDepth;
  const int top = static_cast<int>(threadIdx.x) / kDepth;
  const bool dot = factor.profile == Profile::kPower;
  for (int first = factor.begin; first < factor.end; first += kDepth) {
    const int depth = factor.end - first < kDepth ? factor.end - first : kDepth;
    stage.load(rows, columns, first, depth);
    if (d >= depth) continue;
    T own[kOwn], before[kOwn], sum[kOwn] = {};
#pragma unroll
    for (int r = 0; r < kOwn; ++r) {
      const int i = top + r * kStep;
      own[r] = dot ? T(0) : stage.rows[d][i];
      before[r] = i < rows.count ? sums[Index{i} * rows.width + first + d] : T(0);
    }
#pragma unroll 2
    for (int j = 0; j < kWidth; j += kTerms) {
      const auto others = run_from<kTerms>(stage.columns[d][j]);
#pragma unroll
      for (int r = 0; r < kOwn; ++r) {
        const auto pulls = run_from<kTerms>(pull.at[top + r * kStep][j]);
#pragma unroll
        for (int t = 0; t < kTerms; ++t) sum[r] += pulls.at[t] * (own[r] - others.at[t]);
      }
    }
#pragma unroll
    for (int r = 0; r < kOwn; ++r) {
      const int i = top + r * kStep;
      if (i < rows.count)
        sums[Index{i} * rows.width + first + d] = before[r] + (dot ? -sum[r] : sum[r]);
    }
  }
}

template <class T>
__global__ void __launch_bounds__(kTileThreads, kResidentBlocks<T>)
    kernel_gradient(const __grid_constant__ Pairs<T> pairs, Cotangent<T> cotangent, Index parts,
                    Totals<T> totals) {
  __shared__ Stage<T> stage;
  __shared__ Entries<T> pull;
  const KernelForm& form = pairs.form;
  const Index n = pairs.u.count;
  const Index bands = ceil_div(n, kHeight);

  for (Index task = blockIdx.x; task < parts * pairs.batch * bands; task += gridDim.x) {
    const Index top = task % bands * kHeight;
    const Index matrix = task / bands;
    const Index item = matrix % pairs.batch;
    const Index record = (item * parts + matrix / pairs.batch) * bands + task % bands;
    const Points<T> rows = pairs.u.from(item, top);
    const Kernel<T> kernel = pairs.kernel_of(item);

    // The sums of G times a term, and times its derivative by the shape of factor f. A term with no
    // factor has f = -1.
    const auto sweep = [&](int t, int f) {
      const std::uint32_t others = f < 0 ? 0 : form.terms[t] ^ (1U << f);
      Sums<2> sums{};
      for (Index left = matrix / pairs.batch * kWidth; left < pairs.v.count;
           left += parts * kWidth) {
        if (cotangent.skips(top, left)) continue;
        const Points<T> columns = pairs.v.from(item, left);
        Patch<T> g =
            kernel.times(cotangent.patch(stage, item, top, left), others, stage, rows, columns);
        if (f < 0) {
          for (const T entry : g.at) sums.at[0] += entry;
          continue;
        }
        const KernelFactor factor = form.factors[f];
        const T scale = kernel.weights[t] * T(factor.profile == Profile::kPower ? 1 : 2);
        T value = 0;
        T shape = 0;
        // Staging features has barriers, which also guard `pull`; with none, nothing reads it.
        for_jets(factor, kernel.shapes[f], stage.sums(rows, columns, factor),
                 [&](int p, ProfileJet<T> jet) {
                   value += g.at[p] * jet.value;
                   shape += g.at[p] * jet.shape_slope;
                   g.at[p] *= jet.slope * scale;
                 });
        pull.store(g);
        sums = sums + Sums<2>{{value, shape}};
        add_to_features(stage, pull, factor, rows, columns,
                        totals.features + (matrix * n + top) * form.width);
      }
      return block_total<kTileThreads>(sums);
    };

    for (int t = 0; t < form.term_count; ++t) {
      std::uint32_t rest = form.terms[t];
      do {
        const int f = __ffs(static_cast<int>(rest)) - 1;
        const Sums<2> sums = sweep(t, f);
        if (threadIdx.x == 0 && totals.weights != nullptr) {
          totals.weights[record * form.term_count + t] = sums.at[0];
          if (f >= 0)
            totals.shapes[record * form.factor_count + f] += kernel.weights[t] * sums.at[1];
        }
        rest &= rest - 1;
      } while (rest != 0);
    }
  }
}

/// One of the two passes, and its place in the workspace.
struct Pass {
  bool swapped;
  Index parts, tasks, size;
  Index features, weights, shapes;

  static Pass plan(Layout& layout, const KernelPairs& pairs, bool swapped) {
    const Index own = swapped ? pairs.m : pairs.n;
    const Index bands = pairs.batch * ceil_div(own, kHeight);
    const Index parts = parts_for(bands, swapped ? pairs.n : pairs.m);
    const Index size = pairs.batch * own * pairs.form.width;
    const Index records = swapped ? 0 : parts * bands;
    return {swapped,
            parts,
            parts * bands,
            size,
            layout.add(parts > 1 ? parts * size : 0, width_of(pairs.dtype)),
            layout.add(records * pairs.form.term_count, sizeof(double)),
            layout.add(records * pairs.form.factor_count, sizeof(double))};
  }
};

template <class T>
void run_pass(const KernelGradient& op, Index items, const Pass& pass, const Frame& frame) {
  const KernelForm& form = op.pairs.form;
  const auto rank = static_cast<int>(op.rank);
  Pairs<T> pairs = Pairs<T>::of(op.pairs, items, frame);
  Cotangent<T> cotangent{op.factored ? nullptr : frame.in<T>(4),
                         {frame.in<T>(4), op.pairs.n, rank},
                         {frame.in<T>(op.factored ? 5 : 4), op.pairs.m, rank},
                         pass.swapped,
                         op.pairs.symmetric};
  T* const out = frame.out<T>(pass.swapped ? 1 : 0);
  Totals<T> totals{pass.parts > 1 ? frame.scratch<T>(pass.features) : out, nullptr, nullptr};
  if (pass.swapped) {
    std::swap(pairs.u, pairs.v);
    std::swap(cotangent.a, cotangent.b);
  } else {
    totals.weights = frame.scratch<double>(pass.weights);
    totals.shapes = frame.scratch<double>(pass.shapes);
    zero(totals.shapes, pass.tasks * form.factor_count * Index{sizeof(double)});
  }
  zero(totals.features, pass.parts * pass.size * Index{sizeof(T)});

  launch(kernel_gradient<T>, {pass.tasks, kTileThreads}, pairs, cotangent, pass.parts, totals);
  if (pass.parts > 1) sum_axis({1, pass.parts, pass.size}, totals.features, out);
  if (pass.swapped) return;
  sum_axis({items, pass.tasks / items, form.term_count}, totals.weights, frame.out<T>(2));
  sum_axis({items, pass.tasks / items, form.factor_count}, totals.shapes, frame.out<T>(3));
}

}  // namespace

Step prepare(const KernelGradient& one, Index items) {
  const KernelGradient op{stacked(one.pairs, items), one.factored, one.rank};
  Layout layout;
  const Pass first = Pass::plan(layout, op.pairs, false);
  const Pass second = Pass::plan(layout, op.pairs, true);
  const auto run = [op, items, first, second](const Frame& frame) {
    with_real(op.pairs.dtype, [&]<class T>(T) {
      run_pass<T>(op, items, first, frame);
      run_pass<T>(op, items, second, frame);
    });
  };
  return {run, layout.bytes(), 4 * cost_of(op.pairs, op.rank)};
}

}  // namespace matheron::cuda
