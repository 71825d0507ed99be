#pragma once

#include "core/linear_time_primitives.h"

// The operands of the two recursions in cpu/simd/kalman.h.

namespace matheron::host {

/// A `StateSpace`'s kernel.
struct Chains {
  const Chain* each;
  Index count, states, features;
  const double* rates;
  const double* coefficients;

  /// The numbers that either recursion works in.
  constexpr Index scratch() const {
    return (16 + 2 * states) * round_up(states, 8) + count * StateSpace::kStretch;
  }
};

/// At most kStretch consecutive rows, and what the filter records of them.
struct Stretch {
  Index count;
  double before, after;  ///< The times of the rows on either side.
  const double* times;
  const double* features;
  const double* noise;
  const double* targets;
  /// Given the earlier rows: the state's covariance with the function [count, states], the error
  /// of the mean, and the function's variance.
  double* gains;
  double* errors;
  double* variances;
};

/// What the smoother finds. Only the first two are required.
struct Smoothed {
  /// Of an observed row, its entries of A⁻¹y and of the diagonal of A⁻¹. Of another, its posterior
  /// mean and variance.
  double* first;
  double* second;
  double* exits;  ///< A link's e, [count, states].
  /// The derivatives by the features [count, features], and those to add to by the coefficients
  /// and by the rates. With them, the state is two halves of a mark.
  double* features;
  double* coefficients;
  double* rates;
};

/// Each takes half a mark through the rows.
struct Recursions {
  /// Forwards, and gives their log-density.
  double (*filter)(const Chains& chains, const Stretch& rows, double* state, double* scratch);
  void (*smooth)(const Chains& chains, const Stretch& rows, const Smoothed& out, double* state,
                 double* scratch);
};

}  // namespace matheron::host
