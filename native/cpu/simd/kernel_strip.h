#pragma once

#include "cpu/simd/functions.h"
#include "cpu/simd/routines.h"
#include "math/profiles.h"

// Kernel values, a strip at a time: kRows rows by up to kStripVectors vectors of columns, which
// stays in the first-level cache for whatever consumes it. Distances are sums of squared
// differences; expanding them into norms and a dot product would cancel.

namespace matheron::cpu::simd::MATHERON_LEVEL {

/// Rows in flight: as many as the registers hold.
constexpr Index kRows = kVectorBytes == 64 ? 8 : 4;
constexpr Index kStripVectors = 32;
/// Vector v of row r is at [v * kRows + r].
constexpr Index kStripSize = kStripVectors * kRows;

struct Strip {
  Index row;
  Index first;          ///< Its first vector, counted from column 0.
  Index vectors;        ///< An even number.
  bool single = false;  ///< Whether only its first row's values will be read.
};

/// Calls visit(strip) along the rows [row, row + kRows) of a tile.
template <class T, class Visit>
MATHERON_INLINE void for_each_strip(const KernelTile<T>& tile, Index row, const Visit& visit) {
  constexpr Index kPair = 2 * kLanes<T>;
  const Index begin = (tile.upper ? larger(tile.left, row) : tile.left) / kPair * 2;
  const Index end = (tile.right + kPair - 1) / kPair * 2;
  for (Index first = begin; first < end; first += kStripVectors) {
    visit(Strip{row, first, smaller(kStripVectors, end - first)});
  }
}

/// The features that a strip reads.
template <class T>
struct StripFeatures {
  MATHERON_INLINE StripFeatures(const KernelTile<T>& tile, Strip strip)
      : width(tile.form->width),
        rows(tile.row_features + strip.row * width),
        columns(reinterpret_cast<const Vector<T>*>(tile.column_features) + strip.first * width) {}

  Index width;
  const T* rows;
  const Vector<T>* columns;
};

/// Where a factor's values go, and its slopes if they are wanted.
template <class T>
struct FactorStrips {
  Vector<T>* values;
  Vector<T>* slopes;
  Vector<T>* shape_slopes;
};

template <Profile kProfile, bool kSlopes, Index kHeight = kRows, class T>
void evaluate_factor_as(const KernelTile<T>& tile, Strip strip, int index, T scale,
                        FactorStrips<T> out) {
  if constexpr (!kSlopes && kHeight > 1) {
    if (strip.single) return evaluate_factor_as<kProfile, false, 1>(tile, strip, index, scale, out);
  }
  const KernelFactor factor = tile.form->factors[index];
  const T shape = tile.shapes[index];
  const StripFeatures<T> features(tile, strip);
  for (Index v = 0; v < strip.vectors; ++v) {
    Vector<T> s[kHeight] = {};
    for (Index d = factor.begin; d < factor.end; ++d) {
      const Vector<T> column = features.columns[v * features.width + d];
#pragma GCC unroll 8
      for (Index r = 0; r < kHeight; ++r) {
        const T row = features.rows[r * features.width + d];
        s[r] += kProfile == Profile::kPower ? column * row : (column - row) * (column - row);
      }
    }
#pragma GCC unroll 8
    for (Index r = 0; r < kHeight; ++r) {
      const auto jet = evaluate_profile<kProfile, Math<T>>(s[r], shape, factor.degree);
      out.values[v * kRows + r] = jet.value * scale;
      if constexpr (kSlopes) out.slopes[v * kRows + r] = jet.slope;
      if constexpr (kSlopes && kProfile == Profile::kRationalQuadratic) {
        out.shape_slopes[v * kRows + r] = jet.shape_slope;
      }
    }
  }
}

template <bool kSlopes, class T>
void evaluate_factor(const KernelTile<T>& tile, Strip strip, int index, T scale,
                     FactorStrips<T> out) {
  using enum Profile;
  switch (tile.form->factors[index].profile) {
    case kRbf:
      return evaluate_factor_as<kRbf, kSlopes>(tile, strip, index, scale, out);
    case kMatern12:
      return evaluate_factor_as<kMatern12, kSlopes>(tile, strip, index, scale, out);
    case kMatern32:
      return evaluate_factor_as<kMatern32, kSlopes>(tile, strip, index, scale, out);
    case kMatern52:
      return evaluate_factor_as<kMatern52, kSlopes>(tile, strip, index, scale, out);
    case kRationalQuadratic:
      return evaluate_factor_as<kRationalQuadratic, kSlopes>(tile, strip, index, scale, out);
    case kPower:
      return evaluate_factor_as<kPower, kSlopes>(tile, strip, index, scale, out);
  }
}

/// Whether the kernel is one weighted factor, which needs no pass to combine factors.
MATHERON_INLINE bool is_simple(const KernelForm& form) {
  return form.factor_count == 1 && form.term_count == 1 && form.terms[0] == 1;
}

/// start × element i of each factor in `set`, whose strips lie end to end.
template <class V>
MATHERON_INLINE V product_of(std::uint32_t set, const V* factors, Index i, V start) {
  for (; set != 0; set &= set - 1) start *= factors[__builtin_ctz(set) * kStripSize + i];
  return start;
}

/// Fills the first of 1 + factor_count strips with the kernel.
template <class T>
void evaluate_kernel(const KernelTile<T>& tile, Strip strip, Vector<T>* strips) {
  const KernelForm& form = *tile.form;
  if (is_simple(form))
    return evaluate_factor<false>(tile, strip, 0, tile.weights[0], {strips, {}, {}});

  Vector<T>* const factors = strips + kStripSize;
  for (int f = 0; f < form.factor_count; ++f) {
    evaluate_factor<false>(tile, strip, f, T(1), {factors + f * kStripSize, {}, {}});
  }
  for (Index i = 0; i < strip.vectors * kRows; ++i) {
    Vector<T> sum{};
    for (int t = 0; t < form.term_count; ++t) {
      sum += product_of(form.terms[t], factors, i, broadcast(tile.weights[t]));
    }
    strips[i] = sum;
  }
}

/// Zeroes a strip's entries below the diagonal, and scales those on it.
template <class T>
void keep_upper(Strip strip, T on_diagonal, Vector<T>* values) {
  for (Index v = 0; v < strip.vectors && (strip.first + v) * kLanes<T> < strip.row + kRows; ++v) {
    for (Index r = 0; r < kRows; ++r) {
      const auto diagonal = static_cast<T>(strip.row + r - (strip.first + v) * kLanes<T>);
      const Vector<T> lane = lane_numbers<T>();
      Vector<T>& value = values[v * kRows + r];
      value = lane > diagonal ? value : (lane == diagonal ? value * on_diagonal : Vector<T>{});
    }
  }
}

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
