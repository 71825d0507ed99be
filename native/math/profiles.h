#pragma once

#include "math/inline.h"
#include "math/kernel_form.h"

// Kernel profiles, after Rasmussen and Williams, "Gaussian Processes for Machine Learning", §4.2.
//
// `Math` supplies the types Scalar and Value (a number or a vector of them), and sqrt, log1p,
// cap(x) = min(x, where e^-x underflows), and decay(x) = e^-x for a capped x ≥ 0.

namespace matheron {

/// A profile at s, with ∂/∂s and ∂/∂shape. Whatever a caller ignores is never computed.
template <class Value>
struct ProfileJet {
  Value value;
  Value slope;
  Value shape_slope;
};

template <Profile kProfile, class Math, class T = typename Math::Scalar,
          class V = typename Math::Value>
MATHERON_INLINE ProfileJet<V> evaluate_profile(V s, T shape, int degree) {
  const V zero{};
  if constexpr (kProfile == Profile::kRbf) {
    const V e = Math::decay(Math::cap(s * T(0.5)));
    return {e, e * T(-0.5), zero};
  } else if constexpr (kProfile == Profile::kMatern12) {
    // The cusp has no slope; 0 is right for a point against itself and is a subgradient otherwise.
    const V r = Math::cap(Math::sqrt(s));
    const V e = Math::decay(r);
    return {e, r > zero ? e * T(-0.5) / r : zero, zero};
  } else if constexpr (kProfile == Profile::kMatern32) {
    const V r = Math::cap(Math::sqrt(s * T(3)));
    const V e = Math::decay(r);
    return {e * r + e, e * T(-1.5), zero};
  } else if constexpr (kProfile == Profile::kMatern52) {
    const V r = Math::cap(Math::sqrt(s * T(5)));
    const V e = Math::decay(r);
    return {e * ((r * T(1.0 / 3) + T(1)) * r + T(1)), (e * r + e) * T(-5.0 / 6), zero};
  } else if constexpr (kProfile == Profile::kRationalQuadratic) {
    const V x = s * (T(0.5) / shape);
    const V log = Math::log1p(x);
    const V k = Math::decay(Math::cap(log * shape));
    const V ratio = k / (x + T(1));
    return {k, ratio * T(-0.5), ratio * x - k * log};
  } else {
    V power = zero + T(1);
    for (int i = 1; i < degree; ++i) power *= s;
    return {power * s, power * static_cast<T>(degree), zero};
  }
}

}  // namespace matheron
