#include "core/error.h"
#include "cpu/pool.h"
#include "cpu/steps.h"
#include "cpu/strided.h"

namespace matheron::cpu {
namespace {

template <class T>
void run_assemble(const Assemble& op, const std::vector<Index>& sizes, const Frame& frame) {
  T* const out = frame.out<T>(0);
  parallel_ranges(op.size, 4 * grain_for(1),
                  [&](Index begin, Index end) { std::fill(out + begin, out + end, T(0)); });
  for (Index piece = 0; piece < std::ssize(sizes); ++piece) {
    const View& view = op.pieces[piece];
    const Index stride = view.strides.back();
    parallel_ranges(sizes[piece], 4 * grain_for(1), [&](Index begin, Index end) {
      const T* const from = frame.in<T>(piece) + begin;
      for_each_run(view, begin, end - begin, [&](Index done, Index offset, Index length) {
        for (Index i = 0; i < length; ++i) out[offset + i * stride] = from[done + i];
      });
    });
  }
}

template <class T>
void run_gather(const Gather& op, const Frame& frame) {
  const Axis axis = op.axis;
  const auto* const indices = frame.in<std::int32_t>(1);
  for (const std::int32_t index : std::span(indices, op.count)) {
    if (index < 0 || index >= axis.length) {
      throw Error("INVALID_INPUT", "index " + std::to_string(index) +
                                       " is outside an axis of length " +
                                       std::to_string(axis.length));
    }
  }
  const T* const in = frame.in<T>(0);
  T* const out = frame.out<T>(0);
  if (!op.adjoint) {
    parallel_ranges(axis.outer * op.count, grain_for(axis.inner), [&](Index begin, Index end) {
      for (Index row = begin; row < end; ++row) {
        const Index source = row / op.count * axis.length + indices[row % op.count];
        std::copy_n(in + source * axis.inner, axis.inner, out + row * axis.inner);
      }
    });
    return;
  }
  parallel_ranges(axis.outer, grain_for(op.count * axis.inner), [&](Index begin, Index end) {
    std::fill(out + begin * axis.length * axis.inner, out + end * axis.length * axis.inner, T(0));
    for (Index row = begin * op.count; row < end * op.count; ++row) {
      T* const sum = out + (row / op.count * axis.length + indices[row % op.count]) * axis.inner;
      for (Index i = 0; i < axis.inner; ++i) sum[i] += in[row * axis.inner + i];
    }
  });
}

}  // namespace

Step prepare(const Assemble& description) {
  Assemble op = description;
  std::vector<Index> sizes;
  for (View& view : op.pieces) {
    view = simplify(view);
    sizes.push_back(1);
    for (const Index extent : view.shape) sizes.back() *= extent;
  }
  return {[op, sizes](const Frame& frame) {
            with_type(op.dtype, [&]<class T>(T) { run_assemble<T>(op, sizes, frame); });
          },
          0, work(8, op.size)};
}

Step prepare(const Gather& op) {
  return {[op](const Frame& frame) {
            with_type(op.dtype, [&]<class T>(T) { run_gather<T>(op, frame); });
          },
          0, work(8, op.axis.outer, op.count, op.axis.inner)};
}

}  // namespace matheron::cpu
