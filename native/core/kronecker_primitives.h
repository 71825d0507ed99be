#pragma once

#include "core/primitives.h"

// The primitives of Kronecker products, described as in primitives.h. A mode product is a `Matmul`
// of one matrix against a batch, and lib/linalg/kronecker.ts composes the eigensolve.

namespace matheron {

/// X and Y [outer, length, inner], u [outer], v [inner] → Σ_o u_o·X_o diag(v) Y_oᵀ, which is
/// [length, length]: the weighted product of two unfoldings, neither of which is formed.
struct ModeGram {
  static constexpr std::string_view kName = "modeGram";

  DType dtype;
  Axis axis;

  static ModeGram read(Signature& node);
};

/// T [rows, columns], p [rows], q [columns] and a scalar s, which define A = pqᵀ + s →
/// G = T/A; the sums [kRowSums, rows] of log A, T·G, G², 1/A and q/A along each row; and the sums
/// [kColumnSums, columns] of 1/A and p/A down each column. A is never stored.
struct KroneckerSpectrum {
  static constexpr std::string_view kName = "kroneckerSpectrum";
  static constexpr Index kRowSums = 5;
  static constexpr Index kColumnSums = 2;

  DType dtype;
  Index rows, columns;

  static KroneckerSpectrum read(Signature& node);
};

using KroneckerPrimitive = std::variant<ModeGram, KroneckerSpectrum>;

}  // namespace matheron
