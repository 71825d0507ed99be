// The symmetric eigendecomposition. cuSOLVER's columns are our rows, so nothing needs transposing.

#include "core/error.h"
#include "cuda/launch.cuh"
#include "cuda/libraries.h"
#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

/// Xsyevd's arguments are 64-bit, but its workspace is not: it fails a little past this order.
constexpr Index kMaxEigenOrder = 23000;

struct Spectral {
  Index batch, n;
  SolverWorkspace workspace;
  Index wide;   ///< The vectors and then the values in float64, if the results are not.
  Index flags;  ///< For each matrix: whether it is not finite, then cuSOLVER's `info`.
};

/// It is always in float64, since cuSOLVER's float32 loses a digit more than LAPACK's.
template <class T>
void run_eigh(const Spectral& plan, const Frame& frame) {
  const Index n = plan.n;
  const T* const a = frame.in<T>(0);
  constexpr bool kWide = std::is_same_v<T, double>;
  double* const vectors = kWide ? frame.out<double>(1) : frame.scratch<double>(plan.wide);
  double* const values = kWide ? frame.out<double>(0) : vectors + plan.batch * n * n;
  int* const spoiled = frame.scratch<int>(plan.flags);
  int* const info = spoiled + plan.batch;
  Fault* const faults = fault();
  zero(spoiled, plan.batch * Index{sizeof(int)});
  // cuSOLVER fails the whole call on NaN, so it is given a zero and the result is discarded.
  for_each(plan.batch * n * n, [=] __device__(Index at) {
    const T entry = a[at] / 2 + a[at + (at % n - at / n % n) * (n - 1)] / 2;
    if (!std::isfinite(entry)) atomicCAS(spoiled + at / (n * n), 0, 1);
    vectors[at] = std::isfinite(entry) ? entry : T(0);
  });
  const auto& [device, host] = plan.workspace;
  for (Index i = 0; i < plan.batch; ++i) {
    check(
        cusolverDnXsyevd(solver(), nullptr, CUSOLVER_EIG_MODE_VECTOR, CUBLAS_FILL_MODE_LOWER, n,
                         CUDA_R_64F, vectors + i * n * n, n, CUDA_R_64F, values + i * n, CUDA_R_64F,
                         device.in(frame), device.bytes(), host.data(), host.size(), info + i),
        "syevd");
  }
  T* const out_values = frame.out<T>(0);
  T* const out_vectors = frame.out<T>(1);
  for_each(plan.batch * n * n, [=] __device__(Index at) {
    const Index item = at / (n * n);
    const bool good = succeeded(info[item], faults) && spoiled[item] == 0;
    out_vectors[at] = good ? static_cast<T>(vectors[at]) : kNaN<T>;
    if (at % n == 0) out_values[at / n] = good ? static_cast<T>(values[at / n]) : kNaN<T>;
  });
}

template <class T>
Step prepare_eigh(Index batch, Index n) {
  if (n > kMaxEigenOrder) {
    throw Error("OUT_OF_MEMORY", "a GPU takes matrices of order at most " +
                                     std::to_string(kMaxEigenOrder) + ", not " + std::to_string(n) +
                                     ". Set device to 'auto' or 'cpu'.");
  }
  const auto ask = [n](cusolverDnHandle_t handle, std::size_t* device, std::size_t* host) {
    return cusolverDnXsyevd_bufferSize(
        handle, nullptr, CUSOLVER_EIG_MODE_VECTOR, CUBLAS_FILL_MODE_LOWER, n, CUDA_R_64F, nullptr,
        std::max<Index>(n, 1), CUDA_R_64F, nullptr, CUDA_R_64F, device, host);
  };
  Layout layout;
  const Spectral plan{batch, n, SolverWorkspace::plan(layout, ask),
                      layout.add(sizeof(T) == 8 ? 0 : batch * n * (n + 1), sizeof(double)),
                      layout.add(2 * batch, sizeof(int))};
  return {[plan](const Frame& frame) { run_eigh<T>(plan, frame); }, layout.bytes(),
          work(10, batch, n, n, n)};
}

}  // namespace

Step prepare(const Eigendecomposition& op) {
  return with_real(op.dtype, [&]<class T>(T) { return prepare_eigh<T>(op.batch, op.n); });
}

}  // namespace matheron::cuda
