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

/// A GPU has no integer division. Below 2³² a product stands in for it: Lemire et al., "Faster
/// Remainder by Direct Computation".
class Divisor {
 public:
  explicit Divisor(Index value) : value_(value), inverse_(value > 1 ? UINT64_MAX / value + 1 : 0) {}

  constexpr operator Index() const { return value_; }

  /// The quotient and remainder of a number that is not negative.
  __device__ std::pair<Index, Index> split(Index i) const {
    const std::uint64_t low = static_cast<std::uint32_t>(i);
    const auto quick = ((inverse_ >> 32) * low + ((inverse_ & UINT32_MAX) * low >> 32)) >> 32;
    Index quotient = value_ == 1 ? i : static_cast<Index>(quick);
    if ((i | value_) > UINT32_MAX) quotient = i / value_;
    return {quotient, i - quotient * value_};
  }

 private:
  Index value_;
  std::uint64_t inverse_;
};

/// Windows, as their kernels count them.
struct Geometry {
  Index batch, padding;
  Divisor height, width, channels, size, stride, down, across;

  Geometry(const Windows& w)
      : batch(w.batch),
        padding(w.padding),
        height(w.height),
        width(w.width),
        channels(w.channels),
        size(w.size),
        stride(w.stride),
        down(w.down()),
        across(w.across()) {}

  Index windows() const { return batch * down * across; }
  Index pixels() const { return batch * height * width; }

  /// Where a window's place falls in the images, for one channel, or -1 in the border.
  __device__ Index pixel_of(Index window, Index row, Index column, Index channel) const {
    const auto [line, left] = across.split(window);
    const auto [image, top] = down.split(line);
    const Index y = top * stride + row - padding;
    const Index x = left * stride + column - padding;
    if (y < 0 || y >= height || x < 0 || x >= width) return -1;
    return ((image * height + y) * width + x) * channels + channel;
  }

  /// Σ share(window, place, channel) over the windows that cover one number of the images.
  template <class T, class Share>
  __device__ T collect(Index at, const Share& share) const {
    const auto [pixel, channel] = channels.split(at);
    const auto [line, column] = width.split(pixel);
    const auto [image, row] = height.split(line);
    const Index y = row + padding;
    const Index x = column + padding;
    const Index rightmost = std::min(stride.split(x).first, across - 1);
    T sum = 0;
    for (Index top = std::min(stride.split(y).first, down - 1); top >= 0 && y - top * stride < size;
         --top) {
      for (Index left = rightmost; left >= 0 && x - left * stride < size; --left) {
        sum += share((image * down + top) * across + left,
                     (y - top * stride) * size + x - left * stride, channel);
      }
    }
    return sum;
  }
};

/// Images → patches [windows, size², channels].
template <class T>
void unfold(Geometry w, const T* images, T* patches) {
  for_each(w.windows() * w.size * w.size * w.channels, [=] __device__(Index i) {
    const auto [place, channel] = w.channels.split(i);
    const auto [line, column] = w.size.split(place);
    const auto [window, row] = w.size.split(line);
    const Index pixel = w.pixel_of(window, row, column, channel);
    patches[i] = pixel < 0 ? T(0) : images[pixel];
  });
}

/// The adjoint of `unfold`.
template <class T>
void fold(Geometry w, const T* patches, T* images) {
  for_each(w.pixels() * w.channels, [=] __device__(Index at) {
    images[at] = w.collect<T>(at, [&](Index window, Index place, Index channel) {
      return patches[(window * w.size * w.size + place) * w.channels + channel];
    });
  });
}

/// The derivative by the filters is a small product of many terms, which would leave most of a GPU
/// idle. So each image has its own, wherever those take less room than its windows.
bool sums_by_image(const Convolution& op) {
  return op.result == Convolution::Result::kFilters &&
         op.windows.down() * op.windows.across() > op.filters;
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
    } else if (sums_by_image(op)) {
      T* const parts = patches + items * slab * each * patch;
      multiply<T>({patch, op.filters, each, part.batch}, 1, stack(patches, true),
                  stack(frame.in<T>(1) + maps), false, parts);
      sum_axis({items, count, patch * op.filters}, parts, out, true);
    } else {
      multiply<T>({patch, op.filters, rows, items}, 1, stack(patches, true),
                  stack(frame.in<T>(1) + maps), true, out);
    }
  }
}

template <class T>
void choose(Geometry w, const T* images, std::int32_t* choices) {
  for_each(w.windows() * w.channels, [=] __device__(Index i) {
    const auto [window, channel] = w.channels.split(i);
    const T* const corner = images + w.pixel_of(window, 0, 0, channel);
    std::int32_t choice = 0;
    T best = *corner;
    for (std::int32_t place = 1; place < w.size * w.size && !std::isnan(best); ++place) {
      const auto [row, column] = w.size.split(place);
      const T value = corner[(row * w.width + column) * w.channels];
      if (value <= best) continue;
      best = value;
      choice = place;
    }
    choices[i] = choice;
  });
}

template <class T>
void pick(Geometry w, const T* images, const std::int32_t* choices, T* values) {
  for_each(w.windows() * w.channels, [=] __device__(Index i) {
    const bool inside = choices[i] >= 0 && choices[i] < w.size * w.size;
    const auto [window, channel] = w.channels.split(i);
    const auto [row, column] = w.size.split(inside ? choices[i] : 0);
    values[i] = inside ? images[w.pixel_of(window, row, column, channel)] : T(0);
  });
}

template <class T>
void spread(Geometry w, const T* values, const std::int32_t* choices, T* images) {
  for_each(w.pixels() * w.channels, [=] __device__(Index at) {
    images[at] = w.collect<T>(at, [&](Index window, Index place, Index channel) {
      const Index i = window * w.channels + channel;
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
  const Index parts = sums_by_image(op) ? w.patch() * op.filters : 0;
  return {run, items * slab * (each + parts) * width_of(op.dtype),
          work(2, items, w.batch, each, op.filters)};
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
