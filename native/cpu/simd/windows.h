#pragma once

#include "cpu/simd/routines.h"
#include "cpu/simd/vector.h"

// Loops over the windows of images. Channels are innermost, so vectors run along them, and each
// line of a window is one contiguous run.

namespace matheron::cpu::simd::MATHERON_LEVEL {

/// For each line of `count` windows from window `first`: visit(its offset in a matrix with a window
/// a row, its offset in the images, begin, end), where only numbers [begin, end) of it are inside.
template <class Visit>
MATHERON_INLINE void for_lines(const Windows& windows, Index first, Index count,
                               const Visit& visit) {
  const auto [batch, height, width, channels, size, stride, padding] = windows;
  const Index down = (height + 2 * padding - size) / stride + 1;
  const Index across = (width + 2 * padding - size) / stride + 1;
  Index image = first / (down * across);
  Index i = first / across % down;
  Index j = first % across;
  for (Index row = 0; row < count; ++row) {
    const Index left = j * stride - padding;
    const Index begin = larger(0, -left) * channels;
    const Index end = smaller(size, width - left) * channels;
    for (Index line = 0; line < size; ++line) {
      const Index y = i * stride - padding + line;
      visit((row * size + line) * size * channels, ((image * height + y) * width + left) * channels,
            begin, y >= 0 && y < height ? end : begin);
    }
    if (++j < across) continue;
    j = 0;
    if (++i < down) continue;
    i = 0;
    ++image;
  }
}

template <class T>
void unfold(const Windows& windows, const T* images, Index first, Matrix<T> rows) {
  const Index length = windows.size * windows.channels;
  for_lines(windows, first, rows.rows, [&](Index line, Index at, Index begin, Index end) {
    T* const to = rows.data + line;
    for (Index k = 0; k < begin; k += kLanes<T>) store_first(to + k, Vector<T>{}, begin - k);
    for (Index k = begin; k < end; k += kLanes<T>) {
      store_first(to + k, load_first(images + (at + k), end - k), end - k);
    }
    for (Index k = end; k < length; k += kLanes<T>) store_first(to + k, Vector<T>{}, length - k);
  });
}

template <class T>
void fold(const Windows& windows, Matrix<T> rows, Index first, T* images) {
  for_lines(windows, first, rows.rows, [&](Index line, Index at, Index begin, Index end) {
    for (Index k = begin; k < end; k += kLanes<T>) {
      T* const sum = images + (at + k);
      store_first(sum, load_first(sum, end - k) + load_first(rows.data + line + k, end - k),
                  end - k);
    }
  });
}

/// A vector's worth of places in windows, which are compared as the real numbers are.
template <class T>
struct Places {
  using Integers = typename VectorTypes<T>::Integers;

  MATHERON_INLINE static Vector<T> load(const std::int32_t* from, Index count) {
    Integers places{};
    if (count >= kLanes<T>) {
      __builtin_memcpy(&places, from, sizeof places);
    } else {
      for (Index lane = 0; lane < count; ++lane) places[lane] = from[lane];
    }
    return __builtin_convertvector(places, Vector<T>);
  }

  MATHERON_INLINE static void store(std::int32_t* to, Vector<T> values, Index count) {
    const auto places = __builtin_convertvector(values, Integers);
    if (count >= kLanes<T>) {
      __builtin_memcpy(to, &places, sizeof places);
    } else {
      for (Index lane = 0; lane < count; ++lane) to[lane] = places[lane];
    }
  }
};

/// For each vector of channels in each window of one image: visit(its offset among the pooled
/// values, the channels left, for_places), where for_places(f) calls f(place, offset in the image).
template <class T, class Visit>
MATHERON_INLINE void for_windows(const Windows& windows, const Visit& visit) {
  const Index width = windows.width;
  const Index channels = windows.channels;
  const Index size = windows.size;
  Index pooled = 0;
  for (Index top = 0; top + size <= windows.height; top += windows.stride) {
    for (Index left = 0; left + size <= width; left += windows.stride, pooled += channels) {
      for (Index c = 0; c < channels; c += kLanes<T>) {
        visit(pooled + c, channels - c, [&](const auto& f) {
          Vector<T> place{};
          for (Index y = top; y < top + size; ++y) {
            for (Index x = left; x < left + size; ++x, place += 1) {
              f(place, (y * width + x) * channels + c);
            }
          }
        });
      }
    }
  }
}

template <class T>
void choose(const Windows& windows, const T* image, std::int32_t* choices) {
  for_windows<T>(windows, [&](Index pooled, Index count, const auto& for_places) {
    const Vector<T> infinity = broadcast(static_cast<T>(__builtin_inf()));
    Vector<T> best = -infinity;
    Vector<T> choice{};
    for_places([&](Vector<T> place, Index at) {
      const Vector<T> value = load_first(image + at, count);
      choice = value <= best ? choice : place;
      // After a NaN, no number can win.
      best = value <= best ? best : (value > best ? value : infinity);
    });
    Places<T>::store(choices + pooled, choice, count);
  });
}

template <class T>
void pick(const Windows& windows, const T* image, const std::int32_t* choices, T* values) {
  for_windows<T>(windows, [&](Index pooled, Index count, const auto& for_places) {
    const Vector<T> choice = Places<T>::load(choices + pooled, count);
    Vector<T> picked{};
    for_places([&](Vector<T> place, Index at) {
      const Vector<T> value = load_first(image + at, count);
      picked = choice == place ? value : picked;
    });
    store_first(values + pooled, picked, count);
  });
}

template <class T>
void spread(const Windows& windows, const T* values, const std::int32_t* choices, T* image) {
  for_windows<T>(windows, [&](Index pooled, Index count, const auto& for_places) {
    const Vector<T> choice = Places<T>::load(choices + pooled, count);
    const Vector<T> value = load_first(values + pooled, count);
    for_places([&](Vector<T> place, Index at) {
      const Vector<T> share = choice == place ? value : Vector<T>{};
      store_first(image + at, load_first(image + at, count) + share, count);
    });
  });
}

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
