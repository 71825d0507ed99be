// The device, its streams and its events.

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <deque>

#include "emulator.h"

struct CUstream_st {
  std::deque<std::function<void()>> queue;
  std::size_t done = 0;
};

struct CUevent_st {
  cudaStream_t stream = nullptr;
  std::size_t position = 0;
};

namespace emulator {
namespace {

void work_until(cudaStream_t stream, std::size_t position) {
  if (stream->done >= position) return;
  expose_memory(true);
  for (; stream->done < position; ++stream->done) {
    stream->queue.front()();
    stream->queue.pop_front();
  }
  expose_memory(false);
}

}  // namespace

void violation(const char* what) {
  static_cast<void>(std::fprintf(stderr, "CUDA emulator: %s\n", what));
  std::abort();
}

std::unique_lock<std::recursive_mutex> lock_device() {
  static auto* const mutex = new std::recursive_mutex;
  return std::unique_lock(*mutex);
}

void defer(cudaStream_t stream, std::function<void()> work) {
  if (stream == nullptr) violation("work was put on the default stream");
  const auto lock = lock_device();
  stream->queue.push_back(std::move(work));
}

void enqueue(cudaStream_t stream, std::function<void()> work, unsigned blocks) {
  const auto lock = lock_device();
  counts().launches += 1;
  counts().operations += 1;
  counts().blocks += blocks;
  if (!suffers("dry-run")) defer(stream, std::move(work));
}

bool suffers(const char* fault) {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing sets it.
  static const char* const named = std::getenv("MATHERON_EMULATED_FAULT");
  return named != nullptr && std::strcmp(named, fault) == 0;
}

}  // namespace emulator

using namespace emulator;

const char* cudaGetErrorName(cudaError_t error) {
  if (error == cudaErrorInvalidConfiguration) return "cudaErrorInvalidConfiguration";
  return error == cudaErrorInvalidValue ? "cudaErrorInvalidValue" : "another error";
}

cudaError_t cudaGetLastError() { return cudaSuccess; }

cudaError_t cudaDriverGetVersion(int* version) {
  *version = suffers("no-driver") ? 0 : (suffers("old-driver") ? 12040 : CUDART_VERSION);
  return cudaSuccess;
}

cudaError_t cudaGetDeviceCount(int* count) {
  if (suffers("old-driver")) return cudaErrorInsufficientDriver;
  if (suffers("no-device")) return cudaErrorNoDevice;
  *count = 1;
  return cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int /*device*/) {
  *properties = {"emulated GPU", total_memory(), 7, suffers("old-device") ? 0 : 5, 1};
  return cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned /*flags*/) {
  *stream = new CUstream_st;
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  const auto lock = lock_device();
  work_until(stream, stream->done + stream->queue.size());
  return cudaSuccess;
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned /*flags*/) {
  *event = new CUevent_st;
  return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  const auto lock = lock_device();
  *event = {stream, stream->done + stream->queue.size()};
  return cudaSuccess;
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
  const auto lock = lock_device();
  if (event->stream != nullptr) work_until(event->stream, event->position);
  return cudaSuccess;
}
