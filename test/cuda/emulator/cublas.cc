#include <cublas_v2.h>

#include "fortran.h"

struct cublasContext {
  cudaStream_t stream = nullptr;
  void* workspace = nullptr;
  std::size_t workspace_bytes = 0;
};

const char* cublasGetStatusName(cublasStatus_t /*status*/) { return "CUBLAS_STATUS_INVALID_VALUE"; }

cublasStatus_t cublasCreate(cublasHandle_t* handle) {
  *handle = new cublasContext;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetStream(cublasHandle_t handle, cudaStream_t stream) {
  *handle = {.stream = stream};
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetWorkspace(cublasHandle_t handle, void* workspace, std::size_t bytes) {
  if (reinterpret_cast<std::uintptr_t>(workspace) % 256 != 0) return CUBLAS_STATUS_INVALID_VALUE;
  *handle = {handle->stream, workspace, bytes};
  return CUBLAS_STATUS_SUCCESS;
}

namespace emulator {

static cublasStatus_t submit(cublasHandle_t handle, const std::function<void()>& work) {
  if (handle->workspace == nullptr) forbid_in_capture("cuBLAS allocated within a capture");
  if (in_capture() && suffers("blas-refuses-capture")) return CUBLAS_STATUS_EXECUTION_FAILED;
  enqueue(handle->stream, [context = *handle, work] {
    if (context.workspace != nullptr) require_device(context.workspace, context.workspace_bytes);
    work();
  });
  return CUBLAS_STATUS_SUCCESS;
}

static const char* letter_of(cublasOperation_t operation) {
  return operation == CUBLAS_OP_N ? "N" : "T";
}

template <class T>
cublasStatus_t Cublas<T>::gemm(cublasHandle_t handle, cublasOperation_t transa,
                               cublasOperation_t transb, int m, int n, int k, const T* alpha,
                               const T* a, int lda, long long stride_a, const T* b, int ldb,
                               long long stride_b, const T* beta, T* c, int ldc, long long stride_c,
                               int batch) {
  const int a_rows = transa == CUBLAS_OP_N ? m : k;
  const int a_columns = transa == CUBLAS_OP_N ? k : m;
  const int b_rows = transb == CUBLAS_OP_N ? k : n;
  const int b_columns = transb == CUBLAS_OP_N ? n : k;
  if (!valid_matrix(a_rows, a_columns, lda) || !valid_matrix(b_rows, b_columns, ldb) ||
      !valid_matrix(m, n, ldc) || batch < 0) {
    return CUBLAS_STATUS_INVALID_VALUE;
  }
  return submit(handle, [=, scale = *alpha, keep = *beta] {
    for (int i = 0; i < batch; ++i) {
      require_matrix(a + i * stride_a, a_rows, a_columns, lda);
      require_matrix(b + i * stride_b, b_rows, b_columns, ldb);
      require_matrix(c + i * stride_c, m, n, ldc);
      fortran::gemm<T>(letter_of(transa), letter_of(transb), &m, &n, &k, &scale, a + i * stride_a,
                       &lda, b + i * stride_b, &ldb, &keep, c + i * stride_c, &ldc);
    }
  });
}

template struct Cublas<float>;
template struct Cublas<double>;

}  // namespace emulator
