// Each routine asks for a workspace of its own size, and spoils whatever it is allowed to.

#include <cusolverDn.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <vector>

#include "fortran.h"

struct cusolverDnContext {
  cudaStream_t stream = nullptr;
};

namespace emulator {
namespace {

constexpr std::size_t kHostBytes = 24;

std::size_t potrf_bytes(std::int64_t n) { return 40 * n + 8; }
std::size_t syevd_bytes(std::int64_t n) { return 8 * (2 * n * n + 6 * n + 1); }

const char* letter_of(cublasFillMode_t uplo) { return uplo == CUBLAS_FILL_MODE_LOWER ? "L" : "U"; }

cusolverStatus_t status_of(bool valid) {
  return valid ? CUSOLVER_STATUS_SUCCESS : CUSOLVER_STATUS_INVALID_VALUE;
}

/// If the arguments are valid, runs `work` on the handle's stream, after spoiling its workspace.
cusolverStatus_t submit(cusolverDnHandle_t handle, bool valid, void* workspace, std::size_t bytes,
                        int* info, const std::function<void()>& work) {
  forbid_in_capture("cuSOLVER was called within a capture");
  if (!valid) return status_of(false);
  enqueue(handle->stream, [=] {
    require_device(workspace, bytes);
    std::memset(workspace, 0xFF, bytes);
    require_device(info, sizeof(int));
    work();
  });
  return status_of(true);
}

template <class T>
void potrf(cublasFillMode_t uplo, int n, T* a, int lda, int* info) {
  require_matrix(a, n, n, lda);
  fortran::potrf<T>(letter_of(uplo), &n, a, &lda, info, std::size_t{1});
}

template <class T>
void syevd(cublasFillMode_t uplo, int n, T* a, int lda, T* values, T* work, int* info) {
  require_matrix(a, n, n, lda);
  require_matrix(values, n, 1, n);
  for (int i = 0; i < n * n; ++i) {
    if (!std::isfinite(a[i / n * lda + i % n]))
      violation("syevd was given a number that is not finite");
  }
  const int length = 2 * n * n + 6 * n + 1;
  const int count = 5 * n + 3;
  std::vector<int> integers(count);
  // cuSOLVER's signs and null spaces are not LAPACK's, so this solves the matrix turned end for
  // end.
  if (lda != n) violation("only contiguous matrices are emulated in syevd");
  std::reverse(a, a + std::int64_t{n} * n);
  fortran::syevd<T>("V", uplo == CUBLAS_FILL_MODE_LOWER ? "U" : "L", &n, a, &lda, values, work,
                    &length, integers.data(), &count, info, std::size_t{1}, std::size_t{1});
  for (std::int64_t j = 0; j < n; ++j) {
    T* const vector = a + j * n;
    std::reverse(vector, vector + n);
    if (j % 3 == 1) std::transform(vector, vector + n, vector, std::negate());
  }
}

}  // namespace

template <class T>
cusolverStatus_t Cusolver<T>::potrf_batched(cusolverDnHandle_t handle, cublasFillMode_t uplo, int n,
                                            T* a[], int lda, int* info, int batch) {
  forbid_in_capture("cuSOLVER was called within a capture");
  if (!valid_matrix(n, n, lda) || batch < 1) return status_of(false);
  enqueue(handle->stream, [=] {
    require_device(static_cast<void*>(a), batch * sizeof(T*));
    require_device(info, batch * sizeof(int));
    for (int item = 0; item < batch; ++item) {
      potrf(uplo, n, a[item], lda, info + item);
      // The other triangle is its workspace.
      for (int i = 0; i < n * n; ++i) {
        if (uplo == CUBLAS_FILL_MODE_LOWER ? i % n < i / n : i % n > i / n)
          a[item][i / n * lda + i % n] = NAN;
      }
    }
  });
  return status_of(true);
}

template struct Cusolver<float>;
template struct Cusolver<double>;

}  // namespace emulator

using namespace emulator;

cusolverStatus_t cusolverDnCreate(cusolverDnHandle_t* handle) {
  *handle = new cusolverDnContext;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnSetStream(cusolverDnHandle_t handle, cudaStream_t stream) {
  handle->stream = stream;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnXpotrf_bufferSize(cusolverDnHandle_t /*handle*/,
                                             cusolverDnParams_t /*params*/,
                                             cublasFillMode_t /*uplo*/, std::int64_t n,
                                             cudaDataType type, const void* /*a*/, std::int64_t lda,
                                             cudaDataType compute, std::size_t* device_bytes,
                                             std::size_t* host_bytes) {
  *device_bytes = potrf_bytes(n);
  *host_bytes = kHostBytes;
  return status_of(valid_matrix(n, n, lda) && type == compute);
}

cusolverStatus_t cusolverDnXpotrf(cusolverDnHandle_t handle, cusolverDnParams_t /*params*/,
                                  cublasFillMode_t uplo, std::int64_t n, cudaDataType type, void* a,
                                  std::int64_t lda, cudaDataType compute, void* device,
                                  std::size_t device_bytes, void* host, std::size_t host_bytes,
                                  int* info) {
  const bool valid = valid_matrix(n, n, lda) && type == compute && device_bytes >= potrf_bytes(n) &&
                     host_bytes >= kHostBytes;
  std::memset(host, 0xFF, host_bytes);
  return submit(handle, valid, device, device_bytes, info,
                [=, n = static_cast<int>(n), lda = static_cast<int>(lda)] {
                  if (type == CUDA_R_32F) return potrf(uplo, n, static_cast<float*>(a), lda, info);
                  potrf(uplo, n, static_cast<double*>(a), lda, info);
                });
}

cusolverStatus_t cusolverDnXsyevd_bufferSize(cusolverDnHandle_t /*handle*/,
                                             cusolverDnParams_t /*params*/,
                                             cusolverEigMode_t /*jobz*/, cublasFillMode_t /*uplo*/,
                                             std::int64_t n, cudaDataType type, const void* /*a*/,
                                             std::int64_t lda, cudaDataType values_type,
                                             const void* /*values*/, cudaDataType compute,
                                             std::size_t* device_bytes, std::size_t* host_bytes) {
  *device_bytes = syevd_bytes(n);
  *host_bytes = kHostBytes;
  return status_of(valid_matrix(n, n, lda) && 4 * n * n <= INT32_MAX && type == values_type &&
                   type == compute);
}

cusolverStatus_t cusolverDnXsyevd(cusolverDnHandle_t handle, cusolverDnParams_t /*params*/,
                                  cusolverEigMode_t jobz, cublasFillMode_t uplo, std::int64_t n,
                                  cudaDataType type, void* a, std::int64_t lda,
                                  cudaDataType values_type, void* values, cudaDataType compute,
                                  void* device, std::size_t device_bytes, void* host,
                                  std::size_t host_bytes, int* info) {
  const bool valid = jobz == CUSOLVER_EIG_MODE_VECTOR && valid_matrix(n, n, lda) &&
                     type == values_type && type == compute && device_bytes >= syevd_bytes(n) &&
                     host_bytes >= kHostBytes;
  std::memset(host, 0xFF, host_bytes);
  return submit(handle, valid, device, device_bytes, info,
                [=, n = static_cast<int>(n), lda = static_cast<int>(lda)] {
                  const auto as = [&]<class T>(T) {
                    syevd(uplo, n, static_cast<T*>(a), lda, static_cast<T*>(values),
                          static_cast<T*>(device), info);
                  };
                  type == CUDA_R_32F ? as(0.0F) : as(0.0);
                });
}
