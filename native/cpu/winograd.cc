// Convolution by 3 × 3 filters with 16 products for each 2 × 2 patch of the maps, in place of 36:
// Lavin and Gray, "Fast Algorithms for Convolutional Neural Networks". Patches of the images (4 ×
// 4), the filters and the maps each transform to 16 planes, and Σ Y∘(X ⋆ W) = Σ Ŷ∘(X̂Ŵ) over the
// planes. So each derivative is a matrix product in each plane, and the adjoint of the third
// transform.

#include "cpu/winograd.h"

#include "cpu/gemm.h"
#include "cpu/pool.h"
#include "cpu/simd/dispatch.h"

namespace matheron::cpu {
namespace {

using simd::Patches;

constexpr Index kPlanes = 16;
/// Channels come in whole vectors of the widest kind.
constexpr Index kChannels = 16;
/// The patches that are transformed at a time, which then stay in the second-level cache.
constexpr Index kStripRows = 36;

/// Sixteen matrices. They lie a cache line more than their size apart, or they would evict each
/// other.
template <class T>
struct Planes {
  T* data;
  Index rows, columns;

  Index step() const { return rows * columns + kChannels; }
  Index size() const { return kPlanes * step(); }
  Matrix<T> operator[](Index plane) const {
    return matrix_at(data + plane * step(), rows, columns);
  }
};

/// What is read in patches of 4 × 4, and what is read or written in patches of 2 × 2.
struct Sides {
  Patches wide, narrow;
};

/// The derivative by the images is itself a convolution: of the maps, by the filters turned round.
Sides sides_of(const Convolution& op) {
  const Windows& w = op.windows;
  const auto cover = [&](Patches wide, Patches narrow) {
    wide.down = narrow.down = ceil_div(narrow.height, 2);
    wide.across = narrow.across = ceil_div(narrow.width, 2);
    wide.count = narrow.count = w.batch * narrow.down * narrow.across;
    return Sides{wide, narrow};
  };
  if (op.result == Convolution::Result::kImages) {
    return cover({w.down(), w.across(), op.filters, 4, 2 - w.padding},
                 {w.height, w.width, w.channels, 2, 0});
  }
  return cover({w.height, w.width, w.channels, 4, w.padding},
               {w.down(), w.across(), op.filters, 2, 0});
}

/// The filters, as one patch.
Patches filters_of(const Convolution& op) { return {3, 3, op.windows.channels * op.filters, 3, 0}; }

/// The transformed filters, or one task's share of their derivative.
template <class T>
Planes<T> filter_planes(const Convolution& op, T* workspace, Index task = 0) {
  Planes<T> planes{workspace, op.windows.channels, op.filters};
  if (task > 0) planes.data += task * planes.size();
  return planes;
}

/// Runs visit(sides, wide planes, narrow planes) over the patches [begin, end), a strip at a time.
template <class T, class Visit>
void for_strips(Sides sides, Index begin, Index end, const Visit& visit) {
  for (Index first = begin; first < end; first += kStripRows) {
    checkpoint();
    const Index rows = std::min(kStripRows, end - first);
    sides.wide.first = sides.narrow.first = first;
    sides.wide.count = sides.narrow.count = rows;
    Planes<T> wide{nullptr, rows, sides.wide.channels};
    Planes<T> narrow{nullptr, rows, sides.narrow.channels};
    wide.data =
        reinterpret_cast<T*>(thread_scratch((wide.size() + narrow.size()) * Index{sizeof(T)}));
    narrow.data = wide.data + wide.size();
    visit(sides, wide, narrow);
  }
}

template <class T>
void convolve(const Convolution& op, const T* from, const T* filters, T* to, T* workspace) {
  const simd::Routines<T>& routines = simd::routines<T>();
  const Planes<T> weights = filter_planes(op, workspace);
  routines.to_planes(filters_of(op), filters, weights.data, weights.step());
  const auto weights_in = [&](Index plane) {
    // Turning the filters round exchanges the first and the last plane along each side.
    constexpr Index kTurned[] = {3, 1, 2, 0};
    if (op.result == Convolution::Result::kMaps) return weights[plane];
    return weights[4 * kTurned[plane / 4] + kTurned[plane % 4]].t();
  };
  const Sides sides = sides_of(op);
  parallel_ranges(sides.wide.count, 2 * kStripRows, [&](Index begin, Index end) {
    for_strips<T>(sides, begin, end, [&](const Sides& strip, Planes<T> wide, Planes<T> narrow) {
      routines.to_planes(strip.wide, from, wide.data, wide.step());
      for (Index k = 0; k < kPlanes; ++k) gemm<T>(1, wide[k], weights_in(k), 0, narrow[k]);
      routines.from_planes(strip.narrow, narrow.data, narrow.step(), to);
    });
  });
}

/// The patches in each task's share of the filters' derivative.
Index share_of(const Sides& sides) {
  return round_up(ceil_div(sides.wide.count, thread_count()), kStripRows);
}

template <class T>
void derive_filters(const Convolution& op, const T* images, const T* maps, T* to, T* workspace) {
  const simd::Routines<T>& routines = simd::routines<T>();
  const Sides sides = sides_of(op);
  const Index share = share_of(sides);
  parallel_ranges(sides.wide.count, share, [&](Index begin, Index end) {
    const Planes<T> sums = filter_planes(op, workspace, begin / share);
    for_strips<T>(sides, begin, end, [&](const Sides& strip, Planes<T> wide, Planes<T> narrow) {
      routines.to_planes(strip.wide, images, wide.data, wide.step());
      routines.to_planes(strip.narrow, maps, narrow.data, narrow.step());
      const T kept = strip.wide.first == begin ? 0 : 1;
      for (Index k = 0; k < kPlanes; ++k) gemm<T>(1, wide[k].t(), narrow[k], kept, sums[k]);
    });
  });
  const Planes<T> total = filter_planes(op, workspace);
  for (Index task = 1; task * share < sides.wide.count; ++task) {
    const Planes<T> part = filter_planes(op, workspace, task);
    for (Index k = 0; k < kPlanes; ++k) {
      routines.elementwise(Opcode::kAdd, total[k].data, part[k].data, total[k].data,
                           total.rows * total.columns);
    }
  }
  routines.from_planes(filters_of(op), total.data, total.step(), to);
}

}  // namespace

bool suits_winograd(const Convolution& op) {
  const Windows& w = op.windows;
  if (w.size != 3 || w.stride != 1 || w.channels % kChannels != 0 || op.filters % kChannels != 0)
    return false;
  // Patches that hang over an edge are wasted in part.
  return std::min(w.down(), w.across()) >= 4 && sides_of(op).wide.count >= kStripRows;
}

Step prepare_winograd(const Convolution& op) {
  using enum Convolution::Result;
  const Sides sides = sides_of(op);
  const Index copies = op.result == kFilters ? ceil_div(sides.wide.count, share_of(sides)) : 1;
  Layout layout;
  layout.add(copies, filter_planes<float>(op, nullptr).size() * width_of(op.dtype));
  const auto run = [op](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) {
      const T* const a = frame.in<T>(0);
      const T* const b = frame.in<T>(1);
      if (op.result == kMaps) convolve(op, a, b, frame.out<T>(0), frame.scratch<T>(0));
      if (op.result == kImages) convolve(op, b, a, frame.out<T>(0), frame.scratch<T>(0));
      if (op.result == kFilters) derive_filters(op, a, b, frame.out<T>(0), frame.scratch<T>(0));
    });
  };
  return {run, layout.bytes()};
}

}  // namespace matheron::cpu
