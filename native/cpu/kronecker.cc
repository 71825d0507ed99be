// Both primitives are long sums. They are cut into parts by their size alone, and the parts are
// added in order, so that results do not depend on the threads.

#include <array>

#include "cpu/kronecker_steps.h"
#include "cpu/tiled.h"

namespace matheron::cpu {
namespace {

constexpr Index kMaxParts = 16;
/// A slab of this many rows and terms stays in cache between being weighted and being multiplied.
constexpr Index kSlab = 256;

Index part_count(Index limit) { return std::clamp<Index>(limit, 1, kMaxParts); }

/// Calls visit(i) for one part's share of [0, count).
template <class Visit>
void for_share(Index count, Index part, Index parts, const Visit& visit) {
  for (Index i = count * part / parts; i < count * (part + 1) / parts; ++i) {
    checkpoint();
    visit(i);
  }
}

template <class Part, class T>
void add_parts(const Part* parts, Index count, Index size, T* total) {
  parallel_ranges(size, grain_for(count), [&](Index begin, Index end) {
    std::copy(parts + begin, parts + end, total + begin);
    for (Index part = 1; part < count; ++part) {
      for (Index i = begin; i < end; ++i) total[i] += static_cast<T>(parts[part * size + i]);
    }
  });
}

/// The columns of an unfolding, in slabs that BLAS can read in place. Those of the last mode are
/// the rows of one matrix; any other mode has a matrix for each outer index.
Index slab_count(Axis axis) {
  return axis.inner == 1 ? ceil_div(axis.outer, kSlab) : axis.outer * ceil_div(axis.inner, kSlab);
}

/// Adds one slab's terms to the rows of the result that start at `top`.
template <class T>
void add_slab(Axis axis, const Frame& frame, Index slab, Index top, Matrix<T> sum) {
  const bool last = axis.inner == 1;
  const Index terms = last ? axis.outer : axis.inner;
  const Index item = slab / ceil_div(terms, kSlab);
  const Index begin = slab % ceil_div(terms, kSlab) * kSlab;
  const Index width = std::min(kSlab, terms - begin);
  const auto slab_of = [&](const T* data) {
    return (last ? matrix_at(data, terms, axis.length).t()
                 : matrix_at(data, axis.length, terms, item))
        .column_range(begin, begin + width);
  };
  const Matrix<const T> x = slab_of(frame.in<T>(0)).row_range(top, top + sum.rows);
  const T* const weights = frame.in<T>(last ? 2 : 3) + begin;
  const T common = frame.in<T>(last ? 3 : 2)[item];

  T* const scratch = reinterpret_cast<T*>(thread_scratch(sum.rows * width * Index{sizeof(T)}));
  const Matrix<const T> stored = last ? x.t() : x;
  const Matrix<T> weighted = matrix_at(scratch, stored.rows, stored.columns);
  for (Index i = 0; i < stored.rows; ++i) {
    const T* const from = &stored(i, 0);
    T* const to = &weighted(i, 0);
    for (Index j = 0; j < stored.columns; ++j) to[j] = from[j] * weights[last ? i : j];
  }
  gemm<T>(common, last ? weighted.t() : weighted, slab_of(frame.in<T>(1)).t(), 1, sum);
}

template <class T>
void run_mode_gram(Axis axis, Index parts, const Frame& frame) {
  const Index n = axis.length;
  const Index bands = ceil_div(n, kSlab);
  T* const sums = parts == 1 ? frame.out<T>(0) : frame.scratch<T>(0);
  parallel_for(parts * bands, [&](Index task) {
    const Index part = task / bands;
    const Index top = task % bands * kSlab;
    const Matrix<T> sum = matrix_at(sums, n, n, part).row_range(top, std::min(n, top + kSlab));
    std::fill_n(sum.data, sum.rows * n, T(0));
    for_share(slab_count(axis), part, parts,
              [&](Index slab) { add_slab(axis, frame, slab, top, sum); });
  });
  if (parts > 1) add_parts(sums, parts, n * n, frame.out<T>(0));
}

template <class T>
void divide_row(const KroneckerSpectrum& op, const Frame& frame, Index row, double* column_sums) {
  const simd::Routines<T>& routines = simd::routines<T>();
  const Index n = op.columns;
  const T* const t = frame.in<T>(0) + row * n;
  const T p = frame.in<T>(1)[row];
  const T* const q = frame.in<T>(2);
  const T shift = *frame.in<T>(3);
  T* const g = frame.out<T>(0) + row * n;
  T* const a = reinterpret_cast<T*>(thread_scratch(3 * n * Index{sizeof(T)}));
  T* const inverse = a + n;
  T* const work = inverse + n;

  std::array<double, KroneckerSpectrum::kRowSums> sums{};
  const auto add = [&](Index sum, const T* x, const T* y) {
    routines.add_column_sums(x, y, n, 1, &sums[sum]);
  };
  for (Index j = 0; j < n; ++j) a[j] = p * q[j] + shift;
  routines.elementwise(Opcode::kLog, a, a, work, n);
  add(0, work, nullptr);
  std::fill_n(work, n, T(1));
  routines.elementwise(Opcode::kDiv, work, a, inverse, n);
  // G may be written over T, so it waits in `work` until T·G is known.
  routines.elementwise(Opcode::kMul, t, inverse, work, n);
  add(1, work, t);
  add(2, work, work);
  add(3, inverse, nullptr);
  add(4, inverse, q);
  std::copy_n(work, n, g);

  for (Index k = 0; k < std::ssize(sums); ++k) {
    frame.out<T>(1)[k * op.rows + row] = static_cast<T>(sums[k]);
  }
  for (Index j = 0; j < n; ++j) {
    column_sums[j] += inverse[j];
    column_sums[n + j] += p * inverse[j];
  }
}

}  // namespace

Step prepare(const ModeGram& op) {
  const auto [outer, length, inner] = op.axis;
  // Each part has a result of its own, and together they stay well below the size of an operand.
  const Index parts = part_count(std::min(
      {slab_count(op.axis), outer * inner / (4 * length), outer * inner / grain_for(length)}));
  const auto run = [op, parts](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) { run_mode_gram<T>(op.axis, parts, frame); });
  };
  return {run, parts > 1 ? parts * length * length * width_of(op.dtype) : 0,
          work(2, outer, length, length, inner)};
}

Step prepare(const KroneckerSpectrum& op) {
  const Index parts = part_count(op.rows / grain_for(4 * op.columns));
  const Index each = KroneckerSpectrum::kColumnSums * op.columns;
  const auto run = [op, parts, each](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) {
      auto* const sums = frame.scratch<double>(0);
      parallel_for(parts, [&](Index part) {
        std::fill_n(sums + part * each, each, 0.0);
        for_share(op.rows, part, parts,
                  [&](Index row) { divide_row<T>(op, frame, row, sums + part * each); });
      });
      add_parts(sums, parts, each, frame.out<T>(2));
    });
  };
  return {run, parts * each * Index{sizeof(double)}, work(30, op.rows, op.columns), {0}};
}

}  // namespace matheron::cpu
