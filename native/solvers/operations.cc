#include "core/executable.h"
#include "solvers/solvers.h"

namespace matheron {
namespace {

template <class Description>
Step on_backend(Signature& node, Backend& backend) {
  return backend.prepare(Description::read(node));
}

constexpr Operation kOperations[] = {
    {"elementwise", on_backend<Elementwise>},
    {"assemble", on_backend<Assemble>},
    {"reduce", on_backend<Reduce>},
    {"gather", on_backend<Gather>},
    {"sparseProduct", on_backend<SparseProduct>},
    {"random", on_backend<Random>},
    {"matmul", on_backend<Matmul>},
    {"cholesky", on_backend<Cholesky>},
    {"triangularSolve", on_backend<TriangularSolve>},
    {"gaussianLogDensity", on_backend<GaussianLogDensity>},
    {"eigh", on_backend<Eigendecomposition>},
    {"orthonormalise", on_backend<Orthonormalise>},
    {"fft", on_backend<Fourier>},
    {"logQuadrature", on_backend<LogQuadrature>},
    {"kernelMatrix", on_backend<KernelMatrix>},
    {"kernelProduct", on_backend<KernelProduct>},
    {"kernelGradient", on_backend<KernelGradient>},
    {"scan", prepare_scan},
    {"map", prepare_map},
    {"while", prepare_while},
    {"pcg", prepare_pcg},
    {"lanczos", prepare_lanczos},
    {"pivotedCholesky", prepare_pivoted_cholesky},
};

}  // namespace

std::span<const Operation> operations() { return kOperations; }

}  // namespace matheron
