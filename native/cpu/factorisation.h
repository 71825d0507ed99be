#pragma once

#include <functional>

#include "cpu/matrix.h"

// Cholesky factors and inverses over the pool. They work on upper triangles, A = UᵀU, where every
// update and solve runs along contiguous rows. Below the diagonal is their scratch space.

namespace matheron::cpu {

struct FactorOutcome {
  Index failed_minor;  ///< 0 on success.
  double jitter;
};

/// Factors in place the matrix that `load` writes into the upper triangle of `a`. With jitter
/// allowed, a matrix that is singular to working precision is loaded again with ever more added
/// to its diagonal.
template <class T>
FactorOutcome factorise(Matrix<T> a, bool allow_jitter, const std::function<void()>& load);

/// Elements of workspace that `invert_factored` needs.
Index inverse_workspace(Index n);

/// Replaces U by the upper triangle of (UᵀU)⁻¹.
template <class T>
void invert_factored(Matrix<T> a, T* workspace);

}  // namespace matheron::cpu
