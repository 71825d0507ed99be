// Grids, blocks and warps. A thread that meets a barrier or a shuffle is a fibre with its own
// stack.

#include <ucontext.h>

#include <vector>

#include "emulator.h"

dim3 threadIdx, blockIdx, gridDim;

namespace emulator {
namespace {

constexpr unsigned kWarp = 32;
constexpr unsigned kMaxThreads = 1024;
constexpr std::size_t kMaxParameterBytes = 32764;
constexpr std::size_t kStackBytes = std::size_t{256} << 10;

enum class State : std::uint8_t { kReady, kAtShuffle, kAtBarrier, kDone };

struct Fibre {
  void* context[5];
  char* stack;
  State state;
  long long offered, received;
  int mask;
};

Fibre fibres[kMaxThreads];
void* scheduler[5];
/// Null while a thread runs on the scheduler's own stack.
Fibre* current = nullptr;
const std::function<void()>* kernel = nullptr;
bool reversed = false;

// The compiler's own setjmp makes no system call, as swapcontext would a million times a second.
[[gnu::noinline, gnu::no_sanitize_address]] void jump(void** to) { __builtin_longjmp(to, 1); }

[[gnu::noinline, gnu::no_sanitize_address]] void transfer(void** from, void** to,
                                                          const ucontext_t* first = nullptr) {
  if (__builtin_setjmp(from) != 0) return;
  if (first != nullptr) setcontext(first);
  jump(to);
}

void yield(State state) {
  if (current == nullptr) violation("some threads of a warp ended while others wait");
  current->state = state;
  transfer(current->context, scheduler);
}

void serve() {
  while (true) {
    (*kernel)();
    yield(State::kDone);
  }
}

void resume(unsigned thread) {
  threadIdx.x = thread;
  current = &fibres[thread];
  static ucontext_t first;
  const bool fresh = current->stack == nullptr;
  if (fresh) {
    getcontext(&first);
    first.uc_stack = {
        .ss_sp = current->stack = new char[kStackBytes], .ss_flags = 0, .ss_size = kStackBytes};
    makecontext(&first, serve, 0);
  }
  transfer(scheduler, current->context, fresh ? &first : nullptr);
  current = nullptr;
}

unsigned in_turn(unsigned i, unsigned count) { return reversed ? count - 1 - i : i; }

/// Runs a warp until it has ended or reached a barrier.
State run_warp(unsigned base, bool starting) {
  Fibre* const lanes = fibres + base;
  const Fibre& leader = lanes[in_turn(0, kWarp)];
  for (;; starting = false) {
    for (unsigned i = 0; i < kWarp; ++i) {
      const unsigned lane = in_turn(i, kWarp);
      if (starting && i > 0 && leader.state == State::kDone) {
        // The leader never waited, so no other lane may, and none needs a stack.
        threadIdx.x = base + lane;
        (*kernel)();
        continue;
      }
      resume(base + lane);
      if (lanes[lane].state != leader.state)
        violation("the threads of a warp wait at different places");
    }
    if (leader.state != State::kAtShuffle) return leader.state;
    for (unsigned lane = 0; lane < kWarp; ++lane)
      lanes[lane].received = lanes[lane ^ lanes[lane].mask].offered;
  }
}

void run_block(unsigned warps) {
  for (bool starting = true;; starting = false) {
    unsigned waiting = 0;
    for (unsigned i = 0; i < warps; ++i) {
      waiting += run_warp(in_turn(i, warps) * kWarp, starting) == State::kAtBarrier;
    }
    if (waiting == 0) return;
    if (waiting < warps) violation("some warps ended while others wait at a barrier");
  }
}

}  // namespace

cudaError_t launch(const cudaLaunchConfig_t& config, std::size_t parameter_bytes,
                   std::function<void()> thread) {
  const dim3 grid = config.gridDim;
  const dim3 block = config.blockDim;
  if (suffers("no-image")) return cudaErrorNoKernelImageForDevice;
  if (parameter_bytes > kMaxParameterBytes) return cudaErrorInvalidValue;
  if (grid.x == 0 || grid.x > INT32_MAX || grid.y > 65535 || grid.z > 65535 || block.x == 0 ||
      std::size_t{block.x} * block.y * block.z > kMaxThreads) {
    return cudaErrorInvalidConfiguration;
  }
  if (grid.y * grid.z * block.y * block.z != 1 || block.x % kWarp != 0) {
    violation("only lines of whole warps are emulated");
  }
  auto run_grid = [grid, block, thread = std::move(thread)] {
    kernel = &thread;
    gridDim = grid;
    reversed = !reversed;
    for (unsigned i = 0; i < grid.x; ++i) {
      blockIdx.x = in_turn(i, grid.x);
      run_block(block.x / kWarp);
    }
  };
  enqueue(config.stream, std::move(run_grid), grid.x);
  return cudaSuccess;
}

}  // namespace emulator

void __syncthreads() { emulator::yield(emulator::State::kAtBarrier); }

long long __shfl_xor_sync(unsigned lanes, long long value, int mask) {
  using namespace emulator;
  if (lanes != 0xffffffff || mask < 0 || mask >= static_cast<int>(kWarp) || current == nullptr) {
    violation("a shuffle must be among all the lanes of a warp");
  }
  current->offered = value;
  current->mask = mask;
  yield(State::kAtShuffle);
  return current->received;
}
