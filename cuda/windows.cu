// Convolution, as products with the matrix of all windows, and pooling. Where windows overlap, each
// pixel collects from those that cover it, so sums have a fixed order.

#include "core/error.h"
#include "core/signature.h"
#include "cuda/dense.h"
#include "cuda/launch.cuh"
#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

/// The numbers in the windows that are laid out for one product, unless one image has more.
constexpr Index kSlabSize = Index{1} << 24;

/// Where a window's place falls in the images, for one channel, or -1 in the border.
__device__ Index pixel_of(const Windows& w, Index window, Index place, Index channel) {
  const Index y = window / w.across() % w.down() * w.stride + place / w.size - w.padding;
  const Index x = window % w.across() * w.stride + place % w.size - w.padding;
  if (y < 0 || y >= w.height || x < 0 || x >= w.width) return -1;
  return window / (w.down() * w.across()) * w.image() + (y * w.width + x) * w.channels + channel;
}

/// Σ share(window, place) over the windows that cover a pixel.
template <class T, class Share>
__device__ T collect(const Windows& w, Index pixel, const Share& share) {
  const Index y = pixel / w.channels / w.width % w.height + w.padding;
  const Index x = pixel / w.channels % w.width + w.padding;
  T sum = 0;
  for (Index top = std::min(y / w.stride, w.down() - 1); top >= 0 && y - top * w.stride < w.size;
       --top) {
    for (Index left = std::min(x / w.stride, w.across() - 1);
         left >= 0 && x - left * w.stride < w.size; --left) {
      sum += share((pixel / w.image() * w.down() + top) * w.across() + left,
                   (y - top * w.stride) * w.size + x - left * w.stride);
    }
  }
  return sum;
}

/// Images → patches [windows, size², channels].
template <class T>
void unfold(Windows w, const T* images, T* patches) {
  for_each(w.batch * w.down() * w.across() * w.patch(), [=] __device__(Index i) {
    const Index pixel = pixel_of(w, i / w.patch(), i % w.patch() / w.channels, i % w.channels);
    patches[i] = pixel < 0 ? T(0) : images[pixel];
  });
}

/// The adjoint of `unfold`.
template <class T>
void fold(Windows w, const T* patches, T* images) {
  for_each(w.batch * w.image(), [=] __device__(Index pixel) {
    images[pixel] = collect<T>(w, pixel, [&](Index window, Index place) {
      return patches[window * w.patch() + place * w.channels + pixel % w.channels];
    });
  });
}

/// Several items, each with its own filters, have one slab each.
template <class T>
void run_convolution(const Convolution& op, Index items, Index slab, const Frame& frame) {
  using Result = Convolution::Result;
  const Index patch = op.windows.patch();
  const Index each = op.windows.down() * op.windows.across();
  const auto stack = [](const T* data, bool transposed = false) {
    return Operand<T>{data, transposed, true};
  };
  T* const patches = frame.scratch<T>(0);
  T* const out = frame.out<T>(0);
  if (op.result == Result::kFilters) zero(out, items * patch * op.filters * Index{sizeof(T)});
  for (Index first = 0; first < op.windows.batch; first += slab) {
    const Index count = std::min(slab, op.windows.batch - first);
    Windows part = op.windows;
    part.batch = items * count;
    const Index rows = count * each;
    const Index images = first * part.image();
    const Index maps = first * each * op.filters;
    if (op.result == Result::kImages) {
      multiply<T>({rows, patch, op.filters, items}, 1, stack(frame.in<T>(1) + maps),
                  stack(frame.in<T>(0), true), false, patches);
      fold(part, patches, out + images);
      continue;
    }
    unfold(part, frame.in<T>(0) + images, patches);
    if (op.result == Result::kMaps) {
      multiply<T>({rows, op.filters, patch, items}, 1, stack(patches), stack(frame.in<T>(1)), false,
                  out + maps);
    } else {
      multiply<T>({patch, op.filters, rows, items}, 1, stack(patches, true),
                  stack(frame.in<T>(1) + maps), true, out);
    }
  }
}

template <class T>
void choose(Windows w, const T* images, std::int32_t* choices) {
  for_each(w.batch * w.down() * w.across() * w.channels, [=] __device__(Index i) {
    const auto at = [&](Index place) {
      return images[pixel_of(w, i / w.channels, place, i % w.channels)];
    };
    std::int32_t choice = 0;
    T best = at(0);
    for (std::int32_t place = 1; place < w.size * w.size && !std::isnan(best); ++place) {
      const T value = at(place);
      if (value <= best) continue;
      best = value;
      choice = place;
    }
    choices[i] = choice;
  });
}

template <class T>
void pick(Windows w, const T* images, const std::int32_t* choices, T* values) {
  for_each(w.batch * w.down() * w.across() * w.channels, [=] __device__(Index i) {
    const bool inside = choices[i] >= 0 && choices[i] < w.size * w.size;
    values[i] = inside ? images[pixel_of(w, i / w.channels, choices[i], i % w.channels)] : T(0);
  });
}

template <class T>
void spread(Windows w, const T* values, const std::int32_t* choices, T* images) {
  for_each(w.batch * w.image(), [=] __device__(Index pixel) {
    images[pixel] = collect<T>(w, pixel, [&](Index window, Index place) {
      const Index i = window * w.channels + pixel % w.channels;
      return choices[i] == place ? values[i] : T(0);
    });
  });
}

}  // namespace

bool fits_in_a_slab(const Convolution& op) {
  const Windows& w = op.windows;
  return work(w.batch, w.down(), w.across(), w.patch()) <= kSlabSize;
}

Step prepare(const Convolution& op, Index items) {
  const Windows& w = op.windows;
  const Index each = volume({w.down(), w.across(), w.patch()});
  if (w.down() * w.across() > kMaxExtent) {
    throw Error("OUT_OF_MEMORY",
                "a GPU takes fewer than 2^31 windows an image. Set device to 'auto' or 'cpu'.");
  }
  const Index slab = std::min(w.batch, std::max<Index>(1, kSlabSize / each));
  const auto run = [op, items, slab](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) { run_convolution<T>(op, items, slab, frame); });
  };
  return {run, items * slab * each * width_of(op.dtype), work(2, items, w.batch, each, op.filters)};
}

Step prepare(const Pooling& op) {
  const auto run = [op](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) {
      const T* const in = frame.in<T>(0);
      if (op.kind == Pooling::Kind::kChoose)
        return choose(op.windows, in, frame.out<std::int32_t>(0));
      (op.kind == Pooling::Kind::kPick ? pick<T> : spread<T>)(op.windows, in,
                                                              frame.in<std::int32_t>(1),
                                                              frame.out<T>(0));
    });
  };
  return {run, 0, work(8, op.windows.batch, op.windows.image())};
}

}  // namespace matheron::cuda
