// Commits the named mistake, to show that the emulator notices. It exits with the first bad status.

#include <cublas_v2.h>

#include <string_view>

namespace {

struct Oversized {
  char bytes[32768];
};

__global__ void fill(int* out) { out[threadIdx.x] = 1; }
__global__ void take(Oversized /*parameter*/) {}
__global__ void diverge() {
  if (threadIdx.x < 32) __syncthreads();
}

}  // namespace

int main(int /*count*/, char** arguments) {
  const std::string_view mistake = arguments[1];
  cudaLaunchConfig_t config{1, 64, nullptr};
  cudaStreamCreateWithFlags(&config.stream, cudaStreamNonBlocking);
  void* memory = nullptr;
  cudaMallocFromPoolAsync(&memory, 64 * sizeof(int), nullptr, config.stream);
  int* const numbers = static_cast<int*>(memory);

  if (mistake == "large-block") config.blockDim = dim3(64, 32);
  if (mistake == "tall-grid") config.gridDim = dim3(1, 65536);
  if (mistake == "empty-grid") config.gridDim = 0;
  if (mistake == "overrun") config.blockDim = 96;
  if (mistake == "large-parameters") return cudaLaunchKernelEx(&config, take, Oversized{});
  if (mistake == "divergence") cudaLaunchKernelEx(&config, diverge);
  if (const cudaError_t status = cudaLaunchKernelEx(&config, fill, numbers)) return status;

  cublasHandle_t blas = nullptr;
  cublasCreate(&blas);
  cublasSetStream(blas, config.stream);
  const float one = 1;
  float on_host[4] = {};
  auto* const matrix = static_cast<float*>(memory);
  const cublasStatus_t status = cublasSgemmStridedBatched(
      blas, CUBLAS_OP_N, CUBLAS_OP_N, 2, 2, 2, &one, mistake == "host-pointer" ? on_host : matrix,
      mistake == "leading-dimension" ? 1 : 2, 0, matrix, 2, 0, &one, matrix + 4, 2, 0, 1);
  cudaStreamSynchronize(config.stream);
  return mistake == "host-access" ? numbers[0] - 1 : status;
}
