// Gauss quadrature of log against a Lanczos matrix: Ubaru, Chen and Saad, "Fast Estimation of
// tr(f(A)) via Stochastic Lanczos Quadrature".

#include <cmath>
#include <limits>
#include <vector>

#include "cpu/blas.h"
#include "cpu/pool.h"
#include "cpu/steps.h"

namespace matheron::cpu {
namespace {

/// CG's coefficients give T = BBᵀ directly, with B bidiagonal: B_jj = 1/√α_j and
/// B_(j+1)j = √(β_j/α_j). Its singular values are accurate however ill-conditioned T is, and the
/// first components of its singular vectors take O(steps²).
double log_quadrature(const double* alphas, const double* betas, Index steps) {
  constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
  if (steps == 0) return 0;
  std::vector<double> nodes(steps);
  std::vector<double> subdiagonal(steps);
  for (Index j = 0; j < steps; ++j) {
    nodes[j] = 1 / std::sqrt(alphas[j]);
    if (j + 1 < steps) subdiagonal[j] = std::sqrt(betas[j]) * nodes[j];
    if (!std::isfinite(nodes[j] + subdiagonal[j])) return kNaN;
  }
  std::vector<double> first(steps);
  first[0] = 1;
  if (!blas::bdsqr(steps, nodes.data(), subdiagonal.data(), first.data())) return kNaN;
  double sum = 0;
  for (Index j = 0; j < steps; ++j) sum += first[j] * first[j] * 2 * std::log(nodes[j]);
  return sum;
}

}  // namespace

Step prepare(const LogQuadrature& op) {
  const auto run = [op](const Frame& frame) {
    parallel_for(op.count, [&](Index i) {
      const Index steps = std::clamp<Index>(frame.in<std::int32_t>(2)[i], 0, op.capacity);
      frame.out<double>(0)[i] = log_quadrature(frame.in<double>(0) + i * op.capacity,
                                               frame.in<double>(1) + i * op.capacity, steps);
    });
  };
  return {run, 0, work(op.count, op.capacity, op.capacity)};
}

}  // namespace matheron::cpu
