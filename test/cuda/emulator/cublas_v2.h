#pragma once

#include <cuda_runtime.h>

// NOLINTBEGIN(performance-enum-size): the types are CUDA's.
enum cublasStatus_t {
  CUBLAS_STATUS_SUCCESS = 0,
  CUBLAS_STATUS_ALLOC_FAILED = 3,
  CUBLAS_STATUS_INVALID_VALUE = 7,
  CUBLAS_STATUS_EXECUTION_FAILED = 13
};
enum cublasOperation_t { CUBLAS_OP_N, CUBLAS_OP_T };
enum cublasFillMode_t { CUBLAS_FILL_MODE_LOWER, CUBLAS_FILL_MODE_UPPER };
// NOLINTEND(performance-enum-size)

using cublasHandle_t = struct cublasContext*;

const char* cublasGetStatusName(cublasStatus_t status);
cublasStatus_t cublasCreate(cublasHandle_t* handle);
cublasStatus_t cublasSetStream(cublasHandle_t handle, cudaStream_t stream);
cublasStatus_t cublasSetWorkspace(cublasHandle_t handle, void* workspace, std::size_t bytes);

namespace emulator {

template <class T>
struct Cublas {
  static cublasStatus_t gemm(cublasHandle_t handle, cublasOperation_t transa,
                             cublasOperation_t transb, int m, int n, int k, const T* alpha,
                             const T* a, int lda, long long stride_a, const T* b, int ldb,
                             long long stride_b, const T* beta, T* c, int ldc, long long stride_c,
                             int batch);
};

}  // namespace emulator

constexpr auto cublasSgemmStridedBatched = emulator::Cublas<float>::gemm;
constexpr auto cublasDgemmStridedBatched = emulator::Cublas<double>::gemm;
