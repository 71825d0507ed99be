// Convolution and pooling. In general a convolution is a matrix product with the windows laid out
// as rows, which is done a strip of rows at a time, so that they never leave the cache.

#include "cpu/gemm.h"
#include "cpu/network_steps.h"
#include "cpu/pool.h"
#include "cpu/simd/dispatch.h"
#include "cpu/winograd.h"

namespace matheron::cpu {
namespace {

/// The numbers in a strip, and the fewest rows for which a product runs at full speed.
constexpr Index kStripSize = Index{1} << 16;
constexpr Index kStripRows = 96;

/// How many images go to one task. Each task's share of the filters' derivative needs a copy of
/// them, so there are then no more tasks than threads.
Index group_of(const Convolution& op) {
  const Windows& windows = op.windows;
  const Index enough = ceil_div(4 * kStripRows, windows.down() * windows.across());
  if (op.result != Convolution::Result::kFilters) return enough;
  return std::max(enough, ceil_div(windows.batch, thread_count()));
}

/// Runs visit(first window, strip) over the windows of images [begin, end), in strips of equal
/// height that lie in this thread's scratch memory.
template <class T, class Visit>
void for_strips(const Windows& windows, Index begin, Index end, const Visit& visit) {
  const Index each = windows.down() * windows.across();
  const Index count = (end - begin) * each;
  const Index most = std::max(kStripRows, kStripSize / windows.patch());
  const Index rows = ceil_div(count, ceil_div(count, most));
  for (Index done = 0; done < count; done += rows) {
    checkpoint();
    T* const strip =
        reinterpret_cast<T*>(thread_scratch(rows * windows.patch() * Index{sizeof(T)}));
    visit(begin * each + done, matrix_at(strip, std::min(rows, count - done), windows.patch()));
  }
}

template <class T>
void run_convolution(const Convolution& op, Index group, const Frame& frame) {
  using enum Convolution::Result;
  const Windows& windows = op.windows;
  const simd::Routines<T>& routines = simd::routines<T>();
  const Index filter_size = windows.patch() * op.filters;
  const auto filters = [&](auto* data) { return matrix_at(data, windows.patch(), op.filters); };
  const auto maps = [&](auto* data, Index first, Matrix<T> strip) {
    return matrix_at(data + first * op.filters, strip.rows, op.filters);
  };
  const T* const a = frame.in<T>(0);
  const T* const b = frame.in<T>(1);
  T* const out = frame.out<T>(0);

  if (op.result == kFilters && windows.batch == 0) std::fill_n(out, filter_size, T(0));
  parallel_ranges(windows.batch, group, [&](Index begin, Index end) {
    if (op.result == kMaps) {
      for_strips<T>(windows, begin, end, [&](Index first, Matrix<T> strip) {
        routines.unfold(windows, a, first, strip);
        gemm<T>(1, strip, filters(b), 0, maps(out, first, strip));
      });
    } else if (op.result == kImages) {
      std::fill(out + begin * windows.image(), out + end * windows.image(), T(0));
      for_strips<T>(windows, begin, end, [&](Index first, Matrix<T> strip) {
        gemm<T>(1, maps(b, first, strip), filters(a).t(), 0, strip);
        routines.fold(windows, strip, first, out);
      });
    } else {
      T* const share = begin == 0 ? out : frame.scratch<T>(0) + (begin / group - 1) * filter_size;
      T kept = 0;
      for_strips<T>(windows, begin, end, [&](Index first, Matrix<T> strip) {
        routines.unfold(windows, a, first, strip);
        gemm<T>(1, strip.t(), maps(b, first, strip), kept, filters(share));
        kept = 1;
      });
    }
  });
  for (Index task = 1; op.result == kFilters && task * group < windows.batch; ++task) {
    const T* const share = frame.scratch<T>(0) + (task - 1) * filter_size;
    routines.elementwise(Opcode::kAdd, out, share, out, filter_size);
  }
}

template <class T>
void run_pooling(const Pooling& op, const Frame& frame) {
  const Windows& windows = op.windows;
  const simd::Routines<T>& routines = simd::routines<T>();
  const Index pooled = windows.down() * windows.across() * windows.channels;
  parallel_ranges(windows.batch, 4 * grain_for(windows.image()), [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      const Index image = i * windows.image();
      if (op.kind == Pooling::Kind::kChoose) {
        routines.choose(windows, frame.in<T>(0) + image, frame.out<std::int32_t>(0) + i * pooled);
        continue;
      }
      const std::int32_t* const choices = frame.in<std::int32_t>(1) + i * pooled;
      if (op.kind == Pooling::Kind::kPick) {
        routines.pick(windows, frame.in<T>(0) + image, choices, frame.out<T>(0) + i * pooled);
      } else {
        std::fill_n(frame.out<T>(0) + image, windows.image(), T(0));
        routines.spread(windows, frame.in<T>(0) + i * pooled, choices, frame.out<T>(0) + image);
      }
    }
  });
}

double places_of(const Windows& windows) {
  return work(windows.batch, windows.down(), windows.across(), windows.patch());
}

Step prepare_windows(const Convolution& op) {
  const Index group = group_of(op);
  Layout layout;
  if (op.result == Convolution::Result::kFilters && op.windows.batch > group) {
    layout.add(ceil_div(op.windows.batch, group) - 1,
               op.windows.patch() * op.filters * width_of(op.dtype));
  }
  return {[op, group](const Frame& frame) {
            with_real(op.dtype, [&]<class T>(T) { run_convolution<T>(op, group, frame); });
          },
          layout.bytes()};
}

}  // namespace

Step prepare(const Convolution& op) {
  Step step = suits_winograd(op) ? prepare_winograd(op) : prepare_windows(op);
  step.cost = places_of(op.windows) * work(2, op.filters);
  return step;
}

Step prepare(const Pooling& op) {
  return {[op](const Frame& frame) {
            with_real(op.dtype, [&]<class T>(T) { run_pooling<T>(op, frame); });
          },
          0, 8 * places_of(op.windows)};
}

}  // namespace matheron::cpu
