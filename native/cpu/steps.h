#pragma once

#include "core/primitives.h"
#include "core/step.h"

// The CPU's version of each general primitive.

namespace matheron::cpu {

Step prepare(const Elementwise& op);
Step prepare(const Assemble& op);
Step prepare(const Reduce& op);
Step prepare(const Gather& op);
Step prepare(const SparseProduct& op);
Step prepare(const Random& op);
Step prepare(const Matmul& op);
Step prepare(const Cholesky& op);
Step prepare(const TriangularSolve& op);
Step prepare(const GaussianLogDensity& op);
Step prepare(const Eigendecomposition& op);
Step prepare(const Orthonormalise& op);
Step prepare(const Fourier& op);
Step prepare(const LogQuadrature& op);
Step prepare(const KernelMatrix& op);
Step prepare(const KernelProduct& op);
Step prepare(const KernelGradient& op);

/// sums[j] = Σ_i X[i, j]·Y[i, j] in float64, or the sums of X alone if `y` is null.
template <class T>
void column_sums(const T* x, const T* y, Index rows, Index columns, double* sums);

}  // namespace matheron::cpu
