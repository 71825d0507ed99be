#include "cuda/reduce.cuh"

#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

/// The largest so far. NaN wins, and the first of equals wins.
template <class T>
struct Largest {
  T value;
  Index ordinal;  ///< Its position + 1, or 0 for nothing yet.

  __device__ Largest operator+(Largest other) const {
    if (ordinal == 0 || other.ordinal == 0) return ordinal == 0 ? other : *this;
    const Largest early = ordinal < other.ordinal ? *this : other;
    const Largest late = ordinal < other.ordinal ? other : *this;
    return std::isnan(early.value) || late.value <= early.value ? early : late;
  }
};

template <class T>
void find_largest(Axis axis, const T* in, T* values, std::int32_t* positions) {
  reduce<Largest<T>>(
      axis,
      [=] __device__(Index outer, Index k, Index inner) {
        return Largest<T>{in[(outer * axis.length + k) * axis.inner + inner], k + 1};
      },
      [=] __device__(Index line, Largest<T> largest) {
        if (values != nullptr) values[line] = largest.value;
        if (positions != nullptr) positions[line] = static_cast<std::int32_t>(largest.ordinal - 1);
      });
}

}  // namespace

template <class From, class To>
void sum_axis(Axis axis, const From* in, To* out, bool add) {
  reduce<double>(
      axis,
      [=] __device__(Index outer, Index k, Index inner) {
        return double{in[(outer * axis.length + k) * axis.inner + inner]};
      },
      [=] __device__(Index line, double sum) {
        const auto total = static_cast<To>(sum);
        out[line] = add ? out[line] + total : total;
      });
}

template void sum_axis(Axis, const float*, float*, bool);
template void sum_axis(Axis, const double*, float*, bool);
template void sum_axis(Axis, const double*, double*, bool);

Step prepare(const Reduce& op) {
  const auto run = [op](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) {
      const T* const in = frame.in<T>(0);
      if (op.kind == Reduce::Kind::kSum) return sum_axis(op.axis, in, frame.out<T>(0));
      if (op.kind == Reduce::Kind::kMax) return find_largest(op.axis, in, frame.out<T>(0), nullptr);
      find_largest<T>(op.axis, in, nullptr, frame.out<std::int32_t>(0));
    });
  };
  return {run, 0, work(4, op.axis.outer, op.axis.length, op.axis.inner)};
}

}  // namespace matheron::cuda
