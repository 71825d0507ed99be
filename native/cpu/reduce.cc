#include <cmath>
#include <vector>

#include "cpu/pool.h"
#include "cpu/simd/dispatch.h"
#include "cpu/steps.h"

namespace matheron::cpu {
namespace {

template <class T>
void run_sum(Axis axis, const T* in, T* out) {
  const Index size = axis.length * axis.inner;
  parallel_ranges(axis.outer, grain_for(size), [&](Index begin, Index end) {
    if (axis.inner == 1 && axis.length <= grain_for(1)) {
      return simd::routines<T>().row_sums(matrix_at(in + begin * size, end - begin, size),
                                          out + begin);
    }
    constexpr Index kFew = 128;
    double few[kFew];
    std::vector<double> many(axis.inner > kFew ? axis.inner : 0);
    double* const sums = many.empty() ? few : many.data();
    for (Index i = begin; i < end; ++i) {
      column_sums<T>(in + i * size, nullptr, axis.length, axis.inner, sums);
      std::transform(sums, sums + axis.inner, out + i * axis.inner,
                     [](double sum) { return static_cast<T>(sum); });
    }
  });
}

template <class T>
void run_max(const Reduce& op, const Frame& frame) {
  const Axis axis = op.axis;
  parallel_ranges(
      axis.outer * axis.inner,
      round_up(grain_for(axis.length), std::clamp<Index>(axis.inner, 1, 16)),
      [&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) {
          const T* const line =
              frame.in<T>(0) + i / axis.inner * axis.length * axis.inner + i % axis.inner;
          if (op.kind == Reduce::Kind::kMax && axis.inner > 1) {
            const Index columns = std::min(end - i, axis.inner - i % axis.inner);
            simd::routines<T>().column_maxima({line, axis.length, columns, axis.inner},
                                              frame.out<T>(0) + i);
            i += columns - 1;
            continue;
          }
          Index best = 0;
          for (Index k = 1; k < axis.length && !std::isnan(line[best * axis.inner]); ++k) {
            if (!(line[k * axis.inner] <= line[best * axis.inner])) best = k;
          }
          if (op.kind == Reduce::Kind::kArgmax) {
            frame.out<std::int32_t>(0)[i] = static_cast<std::int32_t>(best);
          } else {
            frame.out<T>(0)[i] = line[best * axis.inner];
          }
        }
      });
}

}  // namespace

// Up to 64 bands of rows are summed apart and then in order, whatever the number of threads.
template <class T>
void column_sums(const T* x, const T* y, Index rows, Index columns, double* sums) {
  const auto add_band = [&](Index begin, Index end, double* to) {
    simd::routines<T>().add_column_sums(x + begin * columns, y ? y + begin * columns : nullptr,
                                        end - begin, columns, to);
  };
  std::fill_n(sums, columns, 0.0);
  const Index band = std::max({grain_for(columns), ceil_div(rows, 64), Index{64}});
  if (rows <= band) return add_band(0, rows, sums);

  std::vector<double> partial(ceil_div(rows, band) * columns);
  parallel_ranges(rows, band, [&](Index begin, Index end) {
    add_band(begin, end, partial.data() + begin / band * columns);
  });
  simd::routines<double>().add_column_sums(partial.data(), nullptr, ceil_div(rows, band), columns,
                                           sums);
}

template void column_sums(const float*, const float*, Index, Index, double*);
template void column_sums(const double*, const double*, Index, Index, double*);

Step prepare(const Reduce& op) {
  const auto run = [op](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) {
      if (op.kind == Reduce::Kind::kSum) return run_sum(op.axis, frame.in<T>(0), frame.out<T>(0));
      run_max<T>(op, frame);
    });
  };
  return {run, 0, work(4, op.axis.outer, op.axis.length, op.axis.inner)};
}

}  // namespace matheron::cpu
