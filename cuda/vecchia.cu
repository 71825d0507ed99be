// A thread takes a set. The working memory of a round of sets is interleaved, so that neighbouring
// threads read neighbouring numbers. Sets share their points, so derivatives add atomically.

#include "cuda/kernel_tile.cuh"
#include "cuda/reduce.cuh"
#include "cuda/steps.h"
#include "math/vecchia.h"

namespace matheron::cuda {
namespace {

/// The most numbers in a round's working memory, unless one warp needs more.
constexpr Index kRoundNumbers = Index{1} << 26;

struct Interleaved {
  double* data;
  Index stride;

  MATHERON_INLINE double& operator[](Index i) const { return data[i * stride]; }
  MATHERON_INLINE Interleaved operator+(Index i) const { return {data + i * stride, stride}; }
};

struct Round {
  Vecchia op;
  SetLayout at;
  const double* features;
  const double* weights;
  const double* shapes;
  const double* noise;
  const double* targets;
  const std::int32_t* rows;
  const std::int32_t* neighbours;
  double* memory;
  double* slopes;
  double* scalars;
  Fault* faults;
  Index stride, first;

  /// The point at one place in a set, or -1. One outside the rows fails the run.
  __device__ Index member(Index set, Index place) const {
    if (rows[set] < 0) return -1;
    const int i = place == op.neighbours ? rows[set] : neighbours[set * op.neighbours + place];
    if (i >= op.n) report(faults, Fault::kIndex, i, op.n);
    return i < op.n ? i : -1;
  }

  /// Leaves the set's log-density in its first scalar.
  __device__ void operator()(Index k) const {
    const Interleaved own{memory + k, stride};
    const Index width = op.form.width;
    for (Index place = 0; place < at.size; ++place) {
      const Index i = member(first + k, place);
      for (Index d = 0; d < width; ++d)
        own[at.features + place * width + d] = i < 0 ? 0 : features[i * width + d];
      own[at.noise + place] = i < 0 ? 0 : noise[i];
      own[at.targets + place] = i < 0 ? 0 : targets[i];
      own[at.present + place] = i < 0 ? 0 : 1;
    }
    const Conditional<Math<double>, Interleaved> conditional(op.form, weights, shapes, at, own);
    op.slopes ? conditional.run<true>() : conditional.run<false>();
    const double z = own[at.scalars + 1];
    scalars[2 * (first + k)] = own[at.scalars];
    scalars[2 * (first + k) + 1] = z;
    own[at.scalars] =
        std::log(own[at.scalars]) - z * z / 2 - own[at.present + op.neighbours] * kHalfLog2Pi;

    const Index each = width + kRowSlopes;
    for (Index place = 0; op.slopes && place < at.size; ++place) {
      const Index i = member(first + k, place);
      for (Index d = 0; i >= 0 && d < each; ++d)
        atomicAdd(slopes + i * each + d, own[at.slopes + place * each + d]);
    }
  }
};

/// totals[i] += the sum of the first `count` numbers in row i.
void add_rows(const double* rows, Index height, Index stride, Index count, double* totals) {
  reduce<double>(
      {height, count, 1}, [=] __device__(Index i, Index k, Index) { return rows[i * stride + k]; },
      [=] __device__(Index i, double sum) { totals[i] += sum; });
}

void run_vecchia(const Vecchia& op, const SetLayout& at, Index stride, const Frame& frame) {
  const auto reals = [&](Index i) { return frame.in<double>(i); };
  auto* const memory = frame.scratch<double>(0);
  double* const slopes = op.slopes ? frame.out<double>(1) : nullptr;
  const Index parameters = at.total - at.parameters;
  zero(frame.out(0), width_of(DType::kFloat64));
  if (op.slopes) zero(slopes, op.slope_count() * width_of(DType::kFloat64));
  for (Index first = 0; first < op.count; first += stride) {
    const Index count = std::min(stride, op.count - first);
    for_each(count, Round{op, at, reals(0), reals(1), reals(2), reals(3), reals(4),
                          frame.in<std::int32_t>(5), frame.in<std::int32_t>(6), memory, slopes,
                          frame.out<double>(2), fault(), stride, first});
    add_rows(memory + at.scalars * stride, 1, stride, count, frame.out<double>(0));
    if (op.slopes) {
      add_rows(memory + at.parameters * stride, parameters, stride, count,
               slopes + op.slope_count() - parameters);
    }
    checkpoint();
  }
}

}  // namespace

Step prepare(const Vecchia& op) {
  const SetLayout at(op.form, op.neighbours);
  const Index stride = round_up(std::min(op.count, ceil_div(kRoundNumbers, at.total)), kWarp);
  Layout layout;
  layout.add(stride, at.total * width_of(DType::kFloat64));
  return {[op, at, stride](const Frame& frame) { run_vecchia(op, at, stride, frame); },
          layout.bytes(), work(op.count, at.pairs, at.size + Index{40} * op.form.factor_count)};
}

}  // namespace matheron::cuda
