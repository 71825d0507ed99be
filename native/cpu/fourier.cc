// Radix-2 decimation in time, depth first so that small transforms finish in cache. A butterfly
// works on whole rows of the inner axis.

#include <bit>
#include <cmath>
#include <memory>
#include <numbers>
#include <vector>

#include "cpu/pool.h"
#include "cpu/simd/dispatch.h"
#include "cpu/steps.h"

namespace matheron::cpu {
namespace {

template <class T>
class Transform {
 public:
  /// The stage of half-length h reads its roots of unity from [h, 2h).
  explicit Transform(const Fourier& op)
      : axis_(op.axis), cosines_(axis_.length), sines_(axis_.length) {
    for (Index half = 1; half < axis_.length; half *= 2) {
      for (Index k = 0; k < half; ++k) {
        const double angle = std::numbers::pi * work(k) / work(half);
        cosines_[half + k] = static_cast<T>(std::cos(angle));
        sines_[half + k] = static_cast<T>(op.inverse ? std::sin(angle) : -std::sin(angle));
      }
    }
  }

  void run(const Frame& frame) const {
    const Index size = axis_.length * axis_.inner;
    parallel_ranges(axis_.outer, grain_for(size), [&](Index begin, Index end) {
      for (Index at = begin * size; at < end * size; at += size) {
        transform({frame.in<T>(0) + at, frame.in<T>(1) + at}, axis_.inner,
                  {frame.out<T>(0) + at, frame.out<T>(1) + at}, axis_.length);
      }
    });
  }

 private:
  /// Transforms `length` rows that lie `stride` apart into contiguous rows.
  void transform(simd::Complex<const T> from, Index stride, simd::Complex<T> to,
                 Index length) const {
    const Index inner = axis_.inner;
    if (length == 1) {
      std::copy_n(from.real, inner, to.real);
      std::copy_n(from.imaginary, inner, to.imaginary);
      return;
    }
    const Index half = length / 2;
    const auto part = [&](Index odd) {
      transform(from.at(odd * stride), 2 * stride, to.at(odd * half * inner), half);
    };
    const auto combine = [&](Index begin, Index end) {
      simd::routines<T>().butterflies({&cosines_[half + begin], &sines_[half + begin]},
                                      to.at(begin * inner), to.at((half + begin) * inner),
                                      end - begin, inner);
    };
    if (half <= grain_for(4 * inner)) {
      part(0);
      part(1);
      return combine(0, half);
    }
    parallel_for(2, part);
    parallel_ranges(half, grain_for(inner), combine);
  }

  Axis axis_;
  std::vector<T> cosines_, sines_;
};

}  // namespace

Step prepare(const Fourier& op) {
  const auto [outer, length, inner] = op.axis;
  const double cost =
      work(8, outer, length, inner, std::bit_width(static_cast<std::size_t>(length)));
  return with_real(op.dtype, [&]<class T>(T) -> Step {
    const auto transform = std::make_shared<const Transform<T>>(op);
    return {[transform](const Frame& frame) { transform->run(frame); }, 0, cost};
  });
}

}  // namespace matheron::cpu
