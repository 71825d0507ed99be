#include "cuda/launch.cuh"
#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

/// A batch, with the elements from one item's key to the next, and from its stream.
struct Draws {
  Index count, keys, streams;
};

template <class T>
void run_random(Random op, Draws draws, const Frame& frame) {
  const auto* const keys = frame.in<std::uint32_t>(0);
  const auto* const streams = frame.in<std::uint32_t>(1);
  T* const out = frame.out<T>(0);
  const Index pairs = ceil_div(op.size, 2);
  for_each(draws.count * pairs, [=] __device__(Index at) {
    const Index item = at / pairs;
    draw_pair(op.kind, keys + item * draws.keys, streams[item * draws.streams], at % pairs, op.size,
              out + item * op.size);
  });
}

}  // namespace

Step prepare(const Random& op, const Batch& batch) {
  const Draws draws{batch.count, batch.stride(0), batch.stride(1)};
  const auto run = [op, draws](const Frame& frame) {
    with_type(op.dtype, [&]<class T>(T) { run_random<T>(op, draws, frame); });
  };
  return {run, 0, work(200, batch.count, op.size)};
}

}  // namespace matheron::cuda
