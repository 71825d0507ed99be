// Device memory: one stretch of addresses, so that one call opens or closes all of it.

#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <iterator>
#include <map>
#include <vector>

#include "emulator.h"

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(data, bytes)
#define ASAN_UNPOISON_MEMORY_REGION(data, bytes)
#endif

namespace emulator {
namespace {

/// Allocations start at multiples of this, and at least this many guarded bytes lie between them.
constexpr std::size_t kGuard = 4096;

struct Heap {
  char* base = static_cast<char*>(
      mmap(nullptr, total_memory(), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
  /// The bytes of each allocation, by its address.
  std::map<const char*, std::size_t> live;
  std::size_t used = 0;
};

Heap& heap() {
  static Heap* const instance = new Heap;
  return *instance;
}

std::size_t footprint(std::size_t bytes) { return (bytes + 2 * kGuard - 1) / kGuard * kGuard; }

bool on_device(const void* data) {
  return data >= heap().base && data < heap().base + total_memory();
}

}  // namespace

std::size_t total_memory() {
  if (suffers("dry-run")) return std::size_t{80} << 30;
  return std::size_t{suffers("small-memory") ? 16U : 4096U} << 20;
}

void expose_memory(bool exposed) {
  if (mprotect(heap().base, total_memory(), exposed ? PROT_READ | PROT_WRITE : PROT_NONE) != 0) {
    violation("its memory could not be protected");
  }
}

void require_device(const void* data, std::size_t bytes) {
  const auto* const start = static_cast<const char*>(data);
  const auto next = heap().live.upper_bound(start);
  const auto reaches = [&](auto block) { return block->first + block->second >= start + bytes; };
  if (next == heap().live.begin() || !reaches(std::prev(next))) {
    violation("a call was given memory that is not within one allocation on the device");
  }
}

}  // namespace emulator

using namespace emulator;

cudaError_t cudaMemGetInfo(std::size_t* free, std::size_t* total) {
  const auto lock = lock_device();
  *total = total_memory();
  *free = *total - heap().used;
  return cudaSuccess;
}

cudaError_t cudaMemPoolCreate(cudaMemPool_t* pool, const cudaMemPoolProps* properties) {
  *pool = nullptr;
  const bool valid = properties->allocType == cudaMemAllocationTypePinned &&
                     properties->location.type == cudaMemLocationTypeDevice;
  return valid ? cudaSuccess : cudaErrorInvalidValue;
}

cudaError_t cudaMemPoolSetAttribute(cudaMemPool_t /*pool*/, cudaMemPoolAttr /*attribute*/,
                                    void* /*value*/) {
  return cudaSuccess;
}

cudaError_t cudaMemPoolGetAttribute(cudaMemPool_t /*pool*/, cudaMemPoolAttr /*attribute*/,
                                    void* value) {
  const auto lock = lock_device();
  *static_cast<std::uint64_t*>(value) = heap().used;
  return cudaSuccess;
}

cudaError_t cudaMallocFromPoolAsync(void** data, std::size_t bytes, cudaMemPool_t /*pool*/,
                                    cudaStream_t stream) {
  const auto lock = lock_device();
  // Whatever this stream has freed can be used again.
  cudaStreamSynchronize(stream);
  const char* start = heap().base + kGuard;
  for (const auto& [address, size] : heap().live) {
    if (footprint(bytes) <= static_cast<std::size_t>(address - start)) break;
    start = address + footprint(size);
  }
  if (start - heap().base + footprint(bytes) > total_memory()) return cudaErrorMemoryAllocation;
  heap().live[start] = bytes;
  heap().used += bytes;
  *data = const_cast<char*>(start);
  if (suffers("dry-run")) return cudaSuccess;
  ASAN_POISON_MEMORY_REGION(start - kGuard, kGuard + footprint(bytes));
  ASAN_UNPOISON_MEMORY_REGION(start, bytes);
  defer(stream, [made = *data, bytes] { std::memset(made, 0xFF, bytes); });
  return cudaSuccess;
}

cudaError_t cudaFreeAsync(void* data, cudaStream_t stream) {
  defer(stream, [data] {
    const auto block = heap().live.extract(static_cast<char*>(data));
    if (block.empty()) violation("memory was freed that is not allocated");
    heap().used -= block.mapped();
    if (suffers("dry-run")) return;
    ASAN_POISON_MEMORY_REGION(data, block.mapped());
  });
  return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* data, int value, std::size_t bytes, cudaStream_t stream) {
  enqueue(stream, [=] {
    require_device(data, bytes);
    std::memset(data, value, bytes);
  });
  return cudaSuccess;
}

// The host's memory is pageable: it is read at once, and a copy to it returns when it is done.
cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  const bool up = kind == cudaMemcpyHostToDevice;
  const bool down = kind == cudaMemcpyDeviceToHost;
  if (up || down) forbid_in_capture("the host's memory was copied within a capture");
  if (on_device(from) == up || on_device(to) == down) return cudaErrorInvalidValue;
  const auto* const source = static_cast<const char*>(from);
  enqueue(stream, [=, staged = std::vector<char>(source, up ? source + bytes : source)] {
    if (!up) require_device(from, bytes);
    if (!down) require_device(to, bytes);
    std::memcpy(to, up ? staged.data() : from, bytes);
  });
  if (!down) return cudaSuccess;
  const auto lock = lock_device();
  counts().readbacks += 1;
  if (suffers("dry-run")) std::memset(to, 0, bytes);
  return cudaStreamSynchronize(stream);
}
