#pragma once

#include <cstdint>

#include "core/types.h"
#include "math/inline.h"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

// The widest vectors of the instruction set that this file is being compiled for.
//
// Code that includes it must keep to its own namespace, and call nothing from outside that might
// not be inlined: the linker could pick an AVX-512 copy of a shared template for every caller.

#ifndef MATHERON_LEVEL
#define MATHERON_LEVEL baseline
#endif

namespace matheron::cpu::simd::MATHERON_LEVEL {

#if defined(__AVX512F__)
constexpr Index kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr Index kVectorBytes = 32;
#else
constexpr Index kVectorBytes = 16;
#endif

template <class T>
struct VectorTypes;

template <>
struct VectorTypes<float> {
  using Vector = float __attribute__((vector_size(kVectorBytes), may_alias));
  using Bits = std::uint32_t __attribute__((vector_size(kVectorBytes)));
  using Integers = std::int32_t __attribute__((vector_size(kVectorBytes)));
};

template <>
struct VectorTypes<double> {
  using Vector = double __attribute__((vector_size(kVectorBytes), may_alias));
  using Bits = std::uint64_t __attribute__((vector_size(kVectorBytes)));
  using Integers = std::int32_t __attribute__((vector_size(kVectorBytes / 2)));
};

template <class T>
using Vector = typename VectorTypes<T>::Vector;

template <class T>
constexpr Index kLanes = kVectorBytes / Index{sizeof(T)};

MATHERON_INLINE Index smaller(Index a, Index b) { return a < b ? a : b; }
MATHERON_INLINE Index larger(Index a, Index b) { return a < b ? b : a; }

template <class T>
MATHERON_INLINE Vector<T> broadcast(T value) {
  return value - Vector<T>{};
}

/// 0, 1, 2, ...
template <class T>
MATHERON_INLINE Vector<T> lane_numbers() {
  Vector<T> numbers{};
  for (Index lane = 0; lane < kLanes<T>; ++lane) numbers[lane] = static_cast<T>(lane);
  return numbers;
}

template <class T>
MATHERON_INLINE Vector<T> load(const T* from) {
  Vector<T> vector;
  __builtin_memcpy(&vector, from, sizeof vector);
  return vector;
}

template <class T>
MATHERON_INLINE void store(T* to, Vector<T> vector) {
  __builtin_memcpy(to, &vector, sizeof vector);
}

/// The first `count` lanes, or all if there are fewer. Memory past them is never touched.
template <class T>
class FirstLanes {
 public:
#if defined(__AVX512F__)
  MATHERON_INLINE explicit FirstLanes(Index count)
      : mask_((1U << smaller(larger(count, 0), kLanes<T>)) - 1) {}
#elif defined(__AVX2__)
  MATHERON_INLINE explicit FirstLanes(Index count)
      : mask_(reinterpret_cast<__m256i>(lane_numbers<T>() < static_cast<T>(count))) {}
#else
  MATHERON_INLINE explicit FirstLanes(Index count) : count_(smaller(count, kLanes<T>)) {}
#endif

  /// The other lanes are zero.
  MATHERON_INLINE Vector<T> load(const T* from) const {
#if defined(__AVX512F__)
    if constexpr (sizeof(T) == 4) return _mm512_maskz_loadu_ps(mask_, from);
    if constexpr (sizeof(T) == 8) return _mm512_maskz_loadu_pd(mask_, from);
#elif defined(__AVX2__)
    if constexpr (sizeof(T) == 4) return _mm256_maskload_ps(from, mask_);
    if constexpr (sizeof(T) == 8) return _mm256_maskload_pd(from, mask_);
#else
    Vector<T> vector{};
    for (Index lane = 0; lane < count_; ++lane) vector[lane] = from[lane];
    return vector;
#endif
  }

  MATHERON_INLINE void store(T* to, Vector<T> vector) const {
#if defined(__AVX512F__)
    if constexpr (sizeof(T) == 4) _mm512_mask_storeu_ps(to, mask_, vector);
    if constexpr (sizeof(T) == 8) _mm512_mask_storeu_pd(to, mask_, vector);
#elif defined(__AVX2__)
    if constexpr (sizeof(T) == 4) _mm256_maskstore_ps(to, mask_, vector);
    if constexpr (sizeof(T) == 8) _mm256_maskstore_pd(to, mask_, vector);
#else
    for (Index lane = 0; lane < count_; ++lane) to[lane] = vector[lane];
#endif
  }

 private:
#if defined(__AVX512F__)
  unsigned mask_;
#elif defined(__AVX2__)
  __m256i mask_;
#else
  Index count_;
#endif
};

template <class T>
MATHERON_INLINE Vector<T> load_first(const T* from, Index count) {
  return count >= kLanes<T> ? load(from) : FirstLanes<T>(count).load(from);
}

template <class T>
MATHERON_INLINE void store_first(T* to, Vector<T> vector, Index count) {
  if (count >= kLanes<T>) return store(to, vector);
  FirstLanes<T>(count).store(to, vector);
}

/// The sum of the lanes, by halving.
template <class T, Index kBytes = kVectorBytes, class V>
MATHERON_INLINE T sum_lanes(V vector) {
  if constexpr (kBytes == 2 * sizeof(T)) {
    return vector[0] + vector[1];
  } else {
    typedef T Half __attribute__((vector_size(kBytes / 2)));  // NOLINT(modernize-use-using)
    Half halves[2];
    __builtin_memcpy(halves, &vector, kBytes);
    return sum_lanes<T, kBytes / 2>(halves[0] + halves[1]);
  }
}

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
