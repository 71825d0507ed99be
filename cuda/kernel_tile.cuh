#pragma once

#include <numeric>

#include "core/primitives.h"
#include "core/step.h"
#include "cuda/launch.cuh"
#include "math/profiles.h"

// Kernel values, a tile at a time. A block stages a few features of the tile's points in shared
// memory, and each thread keeps a patch of pairs in registers, so that a feature is loaded once for
// many pairs. Distances are sums of squared differences; expanding them would cancel.

namespace matheron::cuda {

/// Small blocks, so that a multiprocessor holds several, and one computes while another waits.
constexpr int kTileThreads = 128;
template <class T>
constexpr int kResidentBlocks = sizeof(T) == 4 ? 4 : 3;
/// Enough of them to fill the largest GPUs several times.
constexpr Index kFullTileGrid = 4096;

constexpr int kHeight = 64;
constexpr int kWidth = 32;
constexpr int kDown = 4;
constexpr int kPatch = kHeight * kWidth / kTileThreads;
constexpr int kAcross = kPatch / kDown;
/// Features staged at a time.
constexpr int kDepth = 8;
/// Shared rows are this much longer, which spreads a column over the banks and keeps runs aligned.
template <class T>
constexpr int kPadding = 16 / sizeof(T);

/// Where entry p of this thread's patch is in the tile.
__device__ inline int row_of(int p) {
  return static_cast<int>(threadIdx.x) / (kWidth / kAcross) * kDown + p / kAcross;
}
__device__ inline int column_of(int p) {
  return static_cast<int>(threadIdx.x) % (kWidth / kAcross) * kAcross + p % kAcross;
}

/// Neighbours in shared memory, from a multiple of `kCount` on, which wide instructions move.
template <class T, int kCount>
struct alignas(std::gcd(kCount * sizeof(T), 16)) Run {
  T at[kCount];
};
template <int kCount, class T>
__device__ __forceinline__ Run<T, kCount> run_from(const T& first) {
  return reinterpret_cast<const Run<T, kCount>&>(first);
}

template <class T>
struct Patch {
  T at[kPatch];

  __device__ static Patch of(T value) {
    Patch patch;
    for (T& entry : patch.at) entry = value;
    return patch;
  }
};

/// A value for each pair, in shared memory.
template <class T>
struct alignas(16) Entries {
  T at[kHeight][kWidth + kPadding<T>];

  __device__ __forceinline__ void store(const Patch<T>& patch) {
#pragma unroll
    for (int p = 0; p < kPatch; p += kAcross) {
      Run<T, kAcross> run;
#pragma unroll
      for (int q = 0; q < kAcross; ++q) run.at[q] = patch.at[p + q];
      reinterpret_cast<Run<T, kAcross>&>(at[row_of(p)][column_of(p)]) = run;
    }
  }
};

/// What math/profiles.h asks for.
template <class T>
struct Math {
  using Scalar = T;
  using Value = T;
  static constexpr T kUnderflow = sizeof(T) == 4 ? 88 : 709;

  MATHERON_INLINE static T sqrt(T x) {
#if defined(__CUDA_ARCH__)
    // One instruction, to within an ulp, where the rounded root takes a branch.
    if constexpr (sizeof(T) == 4) {
      asm("sqrt.approx.ftz.f32 %0, %0;" : "+f"(x));
      return x;
    }
#endif
    return std::sqrt(x);
  }
  MATHERON_INLINE static T log1p(T x) { return std::log1p(x); }
  MATHERON_INLINE static T cap(T x) { return kUnderflow < x ? kUnderflow : x; }
  MATHERON_INLINE static T decay(T x) { return x == kUnderflow ? T(0) : std::exp(-x); }
};

/// Calls visit(p, jet) with a factor's profile at each of a patch's sums.
template <class T, class Visit>
__device__ __forceinline__ void for_jets(KernelFactor factor, T shape, const Patch<T>& sums,
                                         const Visit& visit) {
  const auto as = [&](auto profile) {
#pragma unroll
    for (int p = 0; p < kPatch; ++p) {
      visit(p,
            evaluate_profile<decltype(profile)::value, Math<T>>(sums.at[p], shape, factor.degree));
    }
  };
  // clang-format off
  switch (factor.profile) {
    case Profile::kRbf: return as(std::integral_constant<Profile, Profile::kRbf>{});
    case Profile::kMatern12: return as(std::integral_constant<Profile, Profile::kMatern12>{});
    case Profile::kMatern32: return as(std::integral_constant<Profile, Profile::kMatern32>{});
    case Profile::kMatern52: return as(std::integral_constant<Profile, Profile::kMatern52>{});
    case Profile::kRationalQuadratic: return as(std::integral_constant<Profile, Profile::kRationalQuadratic>{});
    case Profile::kPower: return as(std::integral_constant<Profile, Profile::kPower>{});
  }
  // clang-format on
}

/// Row-major points, or any matrix with a row for each.
template <class T>
struct Points {
  const T* data;
  Index count;
  int width;

  /// Those of one matrix of a batch, from `first` on.
  __device__ Points from(Index item, Index first) const {
    return {data + (item * count + first) * width, count - first, width};
  }
  /// Zero past the last point.
  __device__ T operator()(int point, int feature) const {
    return point < count ? data[Index{point} * width + feature] : T(0);
  }
};

/// A tile's features in shared memory.
template <class T>
struct alignas(16) Stage {
  T rows[kDepth][kHeight + kPadding<T>];
  T columns[kDepth][kWidth + kPadding<T>];

  /// Waits until the last features have been used, and again until these have arrived.
  __device__ void load(Points<T> u, Points<T> v, int first, int depth) {
    const int d = static_cast<int>(threadIdx.x) % kDepth;
    const int point = static_cast<int>(threadIdx.x) / kDepth;
    __syncthreads();
    if (d < depth) {
      constexpr int kStep = kTileThreads / kDepth;
#pragma unroll
      for (int i = 0; i < kHeight; i += kStep) rows[d][point + i] = u(point + i, first + d);
#pragma unroll
      for (int j = 0; j < kWidth; j += kStep) columns[d][point + j] = v(point + j, first + d);
    }
    __syncthreads();
  }

  /// u·v or |u - v|² over the features [begin, end), for this thread's pairs.
  __device__ __forceinline__ Patch<T> sums(Points<T> u, Points<T> v, int begin, int end, bool dot) {
    Patch<T> sums{};
    for (int first = begin; first < end; first += kDepth) {
      const int depth = end - first < kDepth ? end - first : kDepth;
      load(u, v, first, depth);
      const auto add = [&](const auto& term) {
#pragma unroll 2
        for (int d = 0; d < depth; ++d) {
          const auto a = run_from<kDown>(rows[d][row_of(0)]);
          const auto b = run_from<kAcross>(columns[d][column_of(0)]);
#pragma unroll
          for (int p = 0; p < kPatch; ++p) sums.at[p] += term(a.at[p / kAcross], b.at[p % kAcross]);
        }
      };
      if (dot) {
        add([](T a, T b) { return a * b; });
      } else {
        add([](T a, T b) { return (a - b) * (a - b); });
      }
    }
    return sums;
  }

  __device__ __forceinline__ Patch<T> sums(Points<T> u, Points<T> v, KernelFactor factor) {
    return sums(u, v, factor.begin, factor.end, factor.profile == Profile::kPower);
  }
};

/// One matrix's kernel.
template <class T>
struct Kernel {
  const KernelForm& form;
  const T* weights;
  const T* shapes;

  /// A patch times each factor in a set. Factors are evaluated afresh for each term that has them,
  /// since keeping them all would not fit in registers.
  __device__ __forceinline__ Patch<T> times(Patch<T> patch, std::uint32_t set, Stage<T>& stage,
                                            Points<T> rows, Points<T> columns) const {
    for (; set != 0; set &= set - 1) {
      const int f = __ffs(static_cast<int>(set)) - 1;
      for_jets(form.factors[f], shapes[f], stage.sums(rows, columns, form.factors[f]),
               [&](int p, ProfileJet<T> jet) { patch.at[p] *= jet.value; });
    }
    return patch;
  }

  __device__ __forceinline__ Patch<T> operator()(Stage<T>& stage, Points<T> rows,
                                                 Points<T> columns) const {
    Patch<T> sum{};
    for (int t = 0; t < form.term_count; ++t) {
      const Patch<T> term = times(Patch<T>::of(weights[t]), form.terms[t], stage, rows, columns);
#pragma unroll
      for (int p = 0; p < kPatch; ++p) sum.at[p] += term.at[p];
    }
    return sum;
  }
};

/// The pairs of several items of a map, as one batch.
inline KernelPairs stacked(KernelPairs pairs, Index items) {
  pairs.batch *= items;
  return pairs;
}

/// The operands that every kernel primitive has.
template <class T>
struct Pairs {
  KernelForm form;
  /// Runs of `sharing` matrices have the same weights and shapes.
  Index batch, sharing;
  Points<T> u, v;
  const T* weights;
  const T* shapes;

  static Pairs of(const KernelPairs& pairs, Index items, const Frame& frame) {
    const int width = pairs.form.width;
    return {pairs.form,
            pairs.batch,
            pairs.batch / items,
            {frame.in<T>(0), pairs.n, width},
            {frame.in<T>(1), pairs.m, width},
            frame.in<T>(2),
            frame.in<T>(3)};
  }

  __device__ Kernel<T> kernel_of(Index item) const {
    const Index run = item / sharing;
    return {form, weights + run * form.term_count, shapes + run * form.factor_count};
  }
};

/// Into how many parts to cut the sum over m points, so that a few `bands` of rows fill the GPU.
inline Index parts_for(Index bands, Index m) {
  return std::max<Index>(1, std::min(kFullTileGrid / std::max<Index>(bands, 1), m / kWidth));
}

inline double cost_of(const KernelPairs& pairs, Index columns) {
  return work(pairs.batch, pairs.n, pairs.m,
              3 * pairs.form.width + 30 * pairs.form.factor_count + 2 * columns);
}

}  // namespace matheron::cuda
