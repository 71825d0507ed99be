#pragma once

#include <cstdint>

namespace matheron {

/// In the order of `PROFILES` in lib/tensor/primitives/kernel.ts.
enum class Profile : std::uint8_t {
  // Functions of the squared distance |u - v|².
  kRbf,
  kMatern12,
  kMatern32,
  kMatern52,
  kRationalQuadratic,
  // A power of the dot product u·v.
  kPower,
};

/// A profile applied to the feature columns [begin, end).
struct KernelFactor {
  Profile profile;
  int begin;
  int end;
  int degree;  ///< Of `kPower`.
};

/// The structure of k(u, v) = Σ_t weight_t Π_{f in term t} factor_f(u, v; shape_f). Lengthscales
/// and periods are already in the features; `shape` is the rational quadratic's exponent.
struct KernelForm {
  static constexpr int kMaxFactors = 32;
  static constexpr int kMaxTerms = 64;

  int width;  ///< Features a point.
  int factor_count;
  int term_count;
  KernelFactor factors[kMaxFactors];
  std::uint32_t terms[kMaxTerms];  ///< Bit f is set if the term has factor f.
};

}  // namespace matheron
