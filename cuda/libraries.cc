#include "cuda/libraries.h"

#include <algorithm>
#include <mutex>
#include <string>

#include "cuda/runtime.h"

namespace matheron::cuda {
namespace {

/// What NVIDIA recommends for Hopper; smaller GPUs want less. Left to find its own, cuBLAS would
/// allocate within each graph.
constexpr Index kBlasWorkspace = Index{32} << 20;

struct Handles {
  cublasHandle_t blas;
  cusolverDnHandle_t solver, planner;
} handles;

}  // namespace

void check(cublasStatus_t status, const char* call) {
  if (status == CUBLAS_STATUS_SUCCESS) return;
  fail(call, cublasGetStatusName(status), status == CUBLAS_STATUS_ALLOC_FAILED);
}

void check(cusolverStatus_t status, const char* call) {
  if (status == CUSOLVER_STATUS_SUCCESS) return;
  fail(call, "cuSOLVER status " + std::to_string(status), status == CUSOLVER_STATUS_ALLOC_FAILED);
}

void check(cufftResult status, const char* call) {
  if (status == CUFFT_SUCCESS) return;
  fail(call, "cuFFT result " + std::to_string(status), status == CUFFT_ALLOC_FAILED);
}

// The defaults are wanted: scalars are on the host, and float32 is not rounded to TF32.
void start_libraries() {
  check(cublasCreate(&handles.blas), "cublasCreate");
  check(cublasSetStream(handles.blas, stream()), "cublasSetStream");
  // Setting the stream resets the workspace, so it comes first. Neither is ever freed.
  const auto* const workspace =
      new Buffer(allocate(std::min(kBlasWorkspace, total_bytes() / 2048)));
  check(cublasSetWorkspace(handles.blas, workspace->data.get(), workspace->bytes),
        "cublasSetWorkspace");
  check(cusolverDnCreate(&handles.solver), "cusolverDnCreate");
  check(cusolverDnSetStream(handles.solver, stream()), "cusolverDnSetStream");
  check(cusolverDnCreate(&handles.planner), "cusolverDnCreate");
}

cublasHandle_t blas() { return handles.blas; }
cusolverDnHandle_t solver() { return handles.solver; }

void with_planner(const std::function<void(cusolverDnHandle_t)>& ask) {
  static std::mutex mutex;
  const std::lock_guard lock(mutex);
  ask(handles.planner);
}

}  // namespace matheron::cuda
