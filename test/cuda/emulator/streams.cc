// The device, its streams, its events and its graphs.

#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <memory>
#include <utility>
#include <vector>

#include "emulator.h"

struct CUgraph_st {
  std::vector<std::function<void()>> operations;
  double blocks = 0;
};

/// A launch keeps the graph, so that it can be destroyed while in flight.
struct CUgraphExec_st {
  std::shared_ptr<const CUgraph_st> graph;
};

struct CUstream_st {
  std::deque<std::function<void()>> queue;
  std::size_t done = 0;
  CUgraph_st* capture = nullptr;
};

struct CUevent_st {
  cudaStream_t stream = nullptr;
  std::size_t position = 0;
};

namespace emulator {
namespace {

thread_local bool capturing = false;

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
  if (stream->capture != nullptr) violation("memory was allocated or freed on a capturing stream");
  stream->queue.push_back(std::move(work));
}

void enqueue(cudaStream_t stream, std::function<void()> work, unsigned blocks) {
  const auto lock = lock_device();
  if (stream != nullptr && stream->capture != nullptr) {
    if (!capturing) violation("work was put on a stream that another thread is capturing");
    stream->capture->operations.push_back(std::move(work));
    stream->capture->blocks += blocks;
    return;
  }
  counts().launches += 1;
  counts().operations += 1;
  counts().blocks += blocks;
  if (!suffers("dry-run")) defer(stream, std::move(work));
}

bool in_capture() { return capturing; }

void forbid_in_capture(const char* what) {
  if (capturing) violation(what);
}

void forbid_on_event_loop(const char* what) {
  if (gettid() == getpid()) violation(what);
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
  if (capturing || stream->capture != nullptr) violation("the host waited within a capture");
  work_until(stream, stream->done + stream->queue.size());
  return cudaSuccess;
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned /*flags*/) {
  *event = new CUevent_st;
  return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  forbid_in_capture("an event was recorded within a capture");
  const auto lock = lock_device();
  *event = {stream, stream->done + stream->queue.size()};
  return cudaSuccess;
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
  forbid_in_capture("the host waited within a capture");
  const auto lock = lock_device();
  if (event->stream != nullptr) work_until(event->stream, event->position);
  return cudaSuccess;
}

cudaError_t cudaStreamBeginCapture(cudaStream_t stream, cudaStreamCaptureMode /*mode*/) {
  const auto lock = lock_device();
  if (stream->capture != nullptr) violation("a capture began within another");
  stream->capture = new CUgraph_st;
  capturing = true;
  return cudaSuccess;
}

cudaError_t cudaStreamEndCapture(cudaStream_t stream, cudaGraph_t* graph) {
  const auto lock = lock_device();
  if (!std::exchange(capturing, false)) violation("a capture ended on a thread that began none");
  std::unique_ptr<CUgraph_st> captured(std::exchange(stream->capture, nullptr));
  const bool spoiled = suffers("spoiled-capture");
  *graph = spoiled ? nullptr : captured.release();
  return spoiled ? cudaErrorStreamCaptureInvalidated : cudaSuccess;
}

cudaError_t cudaGraphInstantiate(cudaGraphExec_t* made, cudaGraph_t graph,
                                 unsigned long long /*flags*/) {
  if (suffers("no-room-for-graphs")) return cudaErrorMemoryAllocation;
  *made = new CUgraphExec_st{std::make_shared<const CUgraph_st>(*graph)};
  return cudaSuccess;
}

cudaError_t cudaGraphLaunch(cudaGraphExec_t graph, cudaStream_t stream) {
  forbid_in_capture("a graph was launched within a capture");
  const auto lock = lock_device();
  counts().operations += static_cast<double>(graph->graph->operations.size()) - 1;
  counts().blocks += graph->graph->blocks;
  enqueue(stream, [kept = graph->graph] {
    for (const auto& operation : kept->operations) operation();
  });
  return cudaSuccess;
}

cudaError_t cudaGraphDestroy(cudaGraph_t graph) {
  delete graph;
  return cudaSuccess;
}

cudaError_t cudaGraphExecDestroy(cudaGraphExec_t graph) {
  delete graph;
  return cudaSuccess;
}
