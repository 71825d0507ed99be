#pragma once

#include "core/backend.h"

// The GPU's version of each primitive, and of the algebra of solvers. See core/backend.h.
// Where a step is given a number of `items`, each of its operands is a stack for that many.

namespace matheron::cuda {

Step prepare(const Elementwise& op, Index items = 1);
Step prepare(const Assemble& op);
Step prepare(const Reduce& op);
Step prepare(const Gather& op, const Batch& batch = {});
Step prepare(const SparseProduct& op);
Step prepare(const Random& op, const Batch& batch = {});
Step prepare(const Matmul& op);
Step prepare(const Cholesky& op);
Step prepare(const TriangularSolve& op);
Step prepare(const GaussianLogDensity& op);
Step prepare(const Eigendecomposition& op);
Step prepare(const Orthonormalise& op);
Step prepare(const Fourier& op);
Step prepare(const LogQuadrature& op);
Step prepare(const KernelMatrix& op, Index items = 1);
Step prepare(const KernelProduct& op, Index items = 1);
Step prepare(const KernelGradient& op, Index items = 1);
Step prepare(const ModeGram& op);
Step prepare(const KroneckerSpectrum& op);
Step prepare(const Select& op);
Step prepare(const Convolution& op, Index items = 1);
Step prepare(const Pooling& op);
Step prepare(const Vecchia& op);
Step prepare(const NeighbourTree& op);
Step prepare(const Nearest& op);
Step prepare(const StateSpace& op);

std::optional<Step> prepare_batch(const Primitive& primitive, const Batch& batch, Backend& backend);
/// Whether all of a convolution's windows are laid out at once, as a batch of them needs.
bool fits_in_a_slab(const Convolution& op);

void column_dots(Block x, Block y, double* dots);
void combine_columns(const double* a, Block x, const double* b, Block y);
void take_columns(Block x, const std::int32_t* columns, Block y);
void update(Index count, const Update& update);

/// [outer, length, inner] → its sums [outer, inner], which are taken in float64, plus what
/// `out` held if `add`.
template <class From, class To>
void sum_axis(Axis axis, const From* in, To* out, bool add = false);

}  // namespace matheron::cuda
