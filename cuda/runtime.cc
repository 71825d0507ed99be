#include "cuda/runtime.h"

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "core/error.h"
#include "cpu/pool.h"

namespace matheron::cuda {
namespace {

/// A run interrupts only one that costs 16 times more, so a double bounds how deep they nest.
constexpr Index kMaxDepth = 512;
/// The host is at most twice this many nodes ahead, or two graphs.
constexpr Index kPace = 64;
/// sm_75, as 10·major + minor.
constexpr int kOldestCapability = 75;

struct Runtime {
  cudaStream_t runs, transfers;
  cudaEvent_t pace;
  cudaMemPool_t pool;
  Fault* faults;
  void* partials;
  Index memory;
} runtime;

std::atomic<Index> readback_count = 0;
/// How many runs this thread is inside.
thread_local Index depth = 0;
thread_local bool in_capture = false;

std::string version_of(int code) {
  return std::to_string(code / 1000) + "." + std::to_string(code % 1000 / 10);
}

[[noreturn]] void unavailable(const std::string& reason) {
  throw Error("DEVICE_UNAVAILABLE", reason);
}

/// Returns the newest version of CUDA that the driver supports.
int find_device() {
  int driver = 0;
  check(cudaDriverGetVersion(&driver), "cudaDriverGetVersion");
  const std::string install = "Install one that supports CUDA " + version_of(CUDART_VERSION);
  if (driver == 0) unavailable("no NVIDIA driver was found. " + install);
  int count = 0;
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status == cudaErrorInsufficientDriver) {
    unavailable("the NVIDIA driver supports only CUDA " + version_of(driver) + ". " + install);
  }
  if (status != cudaErrorNoDevice) check(status, "cudaGetDeviceCount");
  if (count == 0) unavailable("no GPU is visible. Check `nvidia-smi` and CUDA_VISIBLE_DEVICES");
  return driver;
}

void* reserve(Index bytes) {
  void* data = nullptr;
  const cudaError_t status =
      cudaMallocFromPoolAsync(&data, std::max<Index>(bytes, 1), runtime.pool, runtime.transfers);
  if (status == cudaErrorMemoryAllocation) {
    // Or a library could take it for its own.
    static_cast<void>(cudaGetLastError());
    throw Error("OUT_OF_MEMORY", "the GPU has no room for " + std::to_string(bytes) +
                                     " more bytes. Use a smaller problem, dispose of other models, "
                                     "or set device to 'auto' or 'cpu'.");
  }
  check(status, "cudaMallocFromPoolAsync");
  // Only then may another stream use it.
  check(cudaStreamSynchronize(runtime.transfers), "cudaStreamSynchronize");
  return data;
}

void start_copy(void* to, const void* from, Index bytes, cudaMemcpyKind kind, cudaStream_t on) {
  // A graph would keep the host's address, and not what is there now.
  if (in_capture && kind != cudaMemcpyDeviceToDevice) {
    throw Error("INTERNAL", "a step that copies to or from the host is not replayable");
  }
  if (bytes > 0) check(cudaMemcpyAsync(to, from, bytes, kind, on), "cudaMemcpyAsync");
}

void transfer(void* to, const void* from, Index bytes, cudaMemcpyKind kind) {
  start_copy(to, from, bytes, kind, runtime.transfers);
  check(cudaStreamSynchronize(runtime.transfers), "cudaStreamSynchronize");
}

void await_run() {
  Fault found{};
  start_copy(&found, fault(), sizeof found, cudaMemcpyDeviceToHost, runtime.runs);
  check(cudaStreamSynchronize(runtime.runs), "cudaStreamSynchronize");
  if (found.kind == Fault::kIndex) throw outside_axis(found.value, found.length);
  if (found.kind == Fault::kArgument) {
    throw Error("INTERNAL", "cuSOLVER refused its argument " + std::to_string(found.value));
  }
}

std::uint64_t pool_attribute(cudaMemPoolAttr attribute) {
  std::uint64_t value = 0;
  check(cudaMemPoolGetAttribute(runtime.pool, attribute, &value), "cudaMemPoolGetAttribute");
  return value;
}

}  // namespace

void fail(const char* call, const std::string& status, bool out_of_memory) {
  const std::string what = std::string(call) + " gave " + status;
  if (out_of_memory) {
    throw Error("OUT_OF_MEMORY", "the GPU's memory is full (" + what + "). Free some of it");
  }
  throw Error("DEVICE_FAILURE", "the GPU failed (" + what + "). Restart the process");
}

void check(cudaError_t status, const char* call) {
  if (status == cudaSuccess) return;
  if (status == cudaErrorNoKernelImageForDevice) {
    unavailable("the CUDA addon has no code for this GPU. Run `npm run build:cuda` with no --arch");
  }
  fail(call, cudaGetErrorName(status), status == cudaErrorMemoryAllocation);
}

std::vector<std::pair<const char*, Device::Property>> start_runtime() {
  const int driver = find_device();
  cudaDeviceProp gpu{};
  check(cudaGetDeviceProperties(&gpu, 0), "cudaGetDeviceProperties");
  const std::string name = gpu.name;
  const std::string capability = std::to_string(gpu.major) + "." + std::to_string(gpu.minor);
  if (10 * gpu.major + gpu.minor < kOldestCapability || gpu.memoryPoolsSupported == 0) {
    unavailable("the " + name + " has compute capability " + capability +
                ". Choose a GPU with 7.5 or later, and memory pools, by CUDA_VISIBLE_DEVICES");
  }

  // Neither stream waits for the default one, which other addons may be using.
  for (cudaStream_t* made : {&runtime.runs, &runtime.transfers}) {
    check(cudaStreamCreateWithFlags(made, cudaStreamNonBlocking), "cudaStreamCreateWithFlags");
  }
  check(cudaEventCreateWithFlags(&runtime.pace, cudaEventDisableTiming),
        "cudaEventCreateWithFlags");
  cudaMemPoolProps pool{};
  pool.allocType = cudaMemAllocationTypePinned;
  pool.location.type = cudaMemLocationTypeDevice;
  check(cudaMemPoolCreate(&runtime.pool, &pool), "cudaMemPoolCreate");
  // By default a pool is emptied at every wait, and each run would map its arena afresh.
  std::uint64_t retained = gpu.totalGlobalMem / 2;
  check(cudaMemPoolSetAttribute(runtime.pool, cudaMemPoolAttrReleaseThreshold, &retained),
        "cudaMemPoolSetAttribute");
  runtime.memory = static_cast<Index>(gpu.totalGlobalMem);
  runtime.faults = static_cast<Fault*>(reserve(kMaxDepth * sizeof(Fault)));
  runtime.partials = reserve(kPartialBytes);

  return {{"name", name},
          {"capability", capability},
          {"memory", static_cast<double>(gpu.totalGlobalMem)},
          {"driver", version_of(driver)},
          {"toolkit", version_of(CUDART_VERSION)}};
}

cudaStream_t stream() { return runtime.runs; }
Fault* fault() { return runtime.faults + depth; }
void* partials() { return runtime.partials; }
Index readbacks() { return readback_count; }

Buffer allocate(Index bytes) {
  // Freeing fails only once the device has, which the next call reports, or as the process exits.
  const auto release = [](std::byte* data) {
    static_cast<void>(cudaFreeAsync(data, runtime.transfers));
  };
  return {{static_cast<std::byte*>(reserve(bytes)), release}, bytes};
}

Index pooled_bytes() {
  return static_cast<Index>(pool_attribute(cudaMemPoolAttrReservedMemCurrent) -
                            pool_attribute(cudaMemPoolAttrUsedMemCurrent));
}

Index free_bytes() {
  std::size_t free = 0;
  std::size_t total = 0;
  check(cudaMemGetInfo(&free, &total), "cudaMemGetInfo");
  return static_cast<Index>(free);
}

Index total_bytes() { return runtime.memory; }

// A copy from pageable memory has read its source by the time that it returns.
void upload(void* device, const void* host, Index bytes) {
  if (depth == 0) return transfer(device, host, bytes, cudaMemcpyHostToDevice);
  start_copy(device, host, bytes, cudaMemcpyHostToDevice, runtime.runs);
}

void download(void* host, const void* device, Index bytes) {
  if (depth == 0) return transfer(host, device, bytes, cudaMemcpyDeviceToHost);
  ++readback_count;
  start_copy(host, device, bytes, cudaMemcpyDeviceToHost, runtime.runs);
  await_run();
}

void copy(void* to, const void* from, Index bytes) {
  start_copy(to, from, bytes, cudaMemcpyDeviceToDevice, runtime.runs);
}

void zero(void* device, Index bytes) {
  if (bytes > 0) check(cudaMemsetAsync(device, 0, bytes, runtime.runs), "cudaMemsetAsync");
}

void complete(const std::function<void()>& work) {
  ++depth;
  try {
    zero(fault(), sizeof(Fault));
    work();
    await_run();
  } catch (...) {
    // The arena is about to be freed. The first failure is the one to report.
    static_cast<void>(cudaStreamSynchronize(runtime.runs));
    --depth;
    throw;
  }
  --depth;
}

void checkpoint(Index nodes) {
  if (in_capture) return;
  thread_local Index started = 0;
  started += nodes;
  if (started >= kPace) {
    started = 0;
    check(cudaEventSynchronize(runtime.pace), "cudaEventSynchronize");
    check(cudaEventRecord(runtime.pace, runtime.runs), "cudaEventRecord");
  }
  cpu::checkpoint();
}

void later(std::function<void()> chore) {
  struct Chore final : Job {
    explicit Chore(std::function<void()> work) : Job(0), work(std::move(work)) {}
    void execute() noexcept override { work(); }

    std::function<void()> work;
  };
  cpu::submit(std::make_shared<Chore>(std::move(chore)));
}

bool capturing() { return in_capture; }

// The mode leaves other threads free to allocate and copy meanwhile.
Graph capture(const std::function<void()>& start) {
  cudaGraphExec_t made = nullptr;
  if (cudaStreamBeginCapture(runtime.runs, cudaStreamCaptureModeThreadLocal) == cudaSuccess) {
    bool whole = in_capture = true;
    try {
      start();
    } catch (...) {
      whole = false;
    }
    in_capture = false;
    cudaGraph_t graph = nullptr;
    if (cudaStreamEndCapture(runtime.runs, &graph) == cudaSuccess) {
      if (!whole || cudaGraphInstantiate(&made, graph, 0) != cudaSuccess) made = nullptr;
      check(cudaGraphDestroy(graph), "cudaGraphDestroy");
    }
  }
  if (made != nullptr) return {made, cudaGraphExecDestroy};
  // Or a library could take the failure for its own. A real one recurs when the work is launched.
  static_cast<void>(cudaGetLastError());
  return nullptr;
}

}  // namespace matheron::cuda
