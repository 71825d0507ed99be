#pragma once

#include "cpu/simd/routines.h"
#include "cpu/simd/vector.h"

// The transforms of Winograd's F(2 × 2, 3 × 3). Each takes a patch X to MXMᵀ for a small M, with
// vectors along the channels.

namespace matheron::cpu::simd::MATHERON_LEVEL {

/// M has four rows, and a column for each pixel along a side of the patch.
template <Index kSide>
constexpr double kTransform[4][4] = {};
template <>
constexpr inline double kTransform<2>[4][4] = {{1, 0}, {1, 1}, {1, -1}, {0, -1}};
template <>
constexpr inline double kTransform<3>[4][4] = {{1, 0, 0}, {.5, .5, .5}, {.5, -.5, .5}, {0, 0, 1}};
template <>
constexpr inline double kTransform<4>[4][4] = {
    {1, 0, -1, 0}, {0, 1, 1, 0}, {0, -1, 1, 0}, {0, 1, 0, -1}};

/// write(i, j, entry) over MXMᵀ, or over MᵀXM if kAdjoint, where X's entries are read(i, j).
template <class T, Index kSide, bool kAdjoint, class Read, class Write>
MATHERON_INLINE void transform(const Read& read, const Write& write) {
  constexpr Index kFrom = kAdjoint ? 4 : kSide;
  constexpr Index kTo = kAdjoint ? kSide : 4;
  // Unrolled, this leaves only additions. The compiler may drop a first term of -0, but not of 0.
  const auto combine = [](Index i, const Vector<T>* line) __attribute__((always_inline)) {
    Vector<T> sum = -Vector<T>{};
#pragma GCC unroll 4
    for (Index k = 0; k < kFrom; ++k) {
      const auto weight =
          static_cast<T>(kAdjoint ? kTransform<kSide>[k][i] : kTransform<kSide>[i][k]);
      if (weight != 0) sum += line[k] * weight;
    }
    return sum;
  };
  Vector<T> half[kTo][kFrom];
#pragma GCC unroll 4
  for (Index j = 0; j < kFrom; ++j) {
    Vector<T> column[kFrom];
#pragma GCC unroll 4
    for (Index i = 0; i < kFrom; ++i) column[i] = read(i, j);
#pragma GCC unroll 4
    for (Index i = 0; i < kTo; ++i) half[i][j] = combine(i, column);
  }
#pragma GCC unroll 4
  for (Index i = 0; i < kTo; ++i) {
#pragma GCC unroll 4
    for (Index j = 0; j < kTo; ++j) write(i, j, combine(j, half[i]));
  }
}

/// For each vector of channels of each patch: visit(its offset in a plane, inside, offset), where
/// those say of pixel (i, j) whether the image has it, and where.
template <class T, class Visit>
MATHERON_INLINE void for_patches(const Patches& patches, const Visit& visit) {
  const Index height = patches.height;
  const Index width = patches.width;
  const Index channels = patches.channels;
  for (Index row = 0; row < patches.count; ++row) {
    const Index patch = patches.first + row;
    const Index top = patch / patches.across % patches.down * 2 - patches.padding;
    const Index left = patch % patches.across * 2 - patches.padding;
    const Index corner = (patch / patches.across / patches.down * height + top) * width + left;
    const auto inside = [=](Index i, Index j) {
      return top + i >= 0 && top + i < height && left + j >= 0 && left + j < width;
    };
    for (Index c = 0; c < channels; c += kLanes<T>) {
      visit(row * channels + c, inside,
            [=](Index i, Index j) { return (corner + i * width + j) * channels + c; });
    }
  }
}

template <class T, Index kSide>
void to_planes_of(const Patches& patches, const T* images, T* planes, Index plane) {
  for_patches<T>(patches, [=](Index at, const auto& inside, const auto& offset) {
    transform<T, kSide, false>(
        [&](Index i, Index j) { return inside(i, j) ? load(images + offset(i, j)) : Vector<T>{}; },
        [&](Index i, Index j, Vector<T> entry) {
          store(planes + (4 * i + j) * plane + at, entry);
        });
  });
}

template <class T, Index kSide>
void from_planes_of(const Patches& patches, const T* planes, Index plane, T* images) {
  for_patches<T>(patches, [=](Index at, const auto& inside, const auto& offset) {
    transform<T, kSide, true>(
        [&](Index i, Index j) { return load(planes + (4 * i + j) * plane + at); },
        [&](Index i, Index j, Vector<T> entry) {
          if (inside(i, j)) store(images + offset(i, j), entry);
        });
  });
}

template <class T>
void to_planes(const Patches& patches, const T* images, T* planes, Index plane) {
  if (patches.side == 2) to_planes_of<T, 2>(patches, images, planes, plane);
  if (patches.side == 3) to_planes_of<T, 3>(patches, images, planes, plane);
  if (patches.side == 4) to_planes_of<T, 4>(patches, images, planes, plane);
}

template <class T>
void from_planes(const Patches& patches, const T* planes, Index plane, T* images) {
  if (patches.side == 2) from_planes_of<T, 2>(patches, planes, plane, images);
  if (patches.side == 3) from_planes_of<T, 3>(patches, planes, plane, images);
}

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
