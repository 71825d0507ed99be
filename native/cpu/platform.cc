#include "cpu/platform.h"

#include <cstdint>
#include <cstdlib>
#include <system_error>
#include <thread>

#if defined(_WIN32)
#include <windows.h>
#else
#include <dlfcn.h>
#include <pthread.h>
#endif

#if defined(__x86_64__)
#include <cpuid.h>
#include <xmmintrin.h>
#endif

namespace matheron::cpu {

// __builtin_cpu_supports would need a run-time library that clang-cl does not link.
InstructionSets instruction_sets() {
  InstructionSets sets;
#if defined(__x86_64__)
  const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned a = 0, b = 0, c = 0, d = 0;
  if (__get_cpuid(1, &a, &b, &c, &d) == 0 || !has(c, bit_OSXSAVE | bit_FMA)) return sets;
  if (__get_cpuid_count(7, 0, &a, &b, &c, &d) == 0) return sets;
  // XCR0 lists the registers that the system saves when it switches threads.
  constexpr unsigned kYmm = 0x06, kZmm = 0xe0;
  unsigned saved = 0;
  __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  sets.avx2 = has(saved, kYmm) && has(b, bit_AVX2);
  sets.avx512 = sets.avx2 && has(saved, kZmm) && has(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL);
#endif
  return sets;
}

void flush_subnormals() {
#if defined(__x86_64__)
  constexpr unsigned kFlushResults = 0x8000, kFlushOperands = 0x40;
  _mm_setcsr(_mm_getcsr() | kFlushResults | kFlushOperands);
#elif defined(__aarch64__)
  constexpr std::uint64_t kFlush = 1U << 24;
  std::uint64_t control = 0;
  __asm__ volatile("mrs %0, fpcr" : "=r"(control));
  __asm__ volatile("msr fpcr, %0" : : "r"(control | kFlush));
#endif
}

void start_thread(void (*body)()) {
#if defined(_WIN32)
  std::thread(body).detach();
#else
  constexpr std::size_t kStackBytes = std::size_t{8} << 20;
  const auto enter = [](void* function) -> void* {
    reinterpret_cast<void (*)()>(function)();
    return nullptr;
  };
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, kStackBytes);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  pthread_t thread{};
  const int failure = pthread_create(&thread, &attributes, enter, reinterpret_cast<void*>(body));
  pthread_attr_destroy(&attributes);
  if (failure != 0) throw std::system_error(failure, std::generic_category(), "starting a thread");
#endif
}

// On Linux the linker's -z nodelete does it.
void keep_loaded() {
#if defined(_WIN32)
  HMODULE self = nullptr;
  GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN,
                     reinterpret_cast<LPCWSTR>(&keep_loaded), &self);
#elif defined(__APPLE__)
  Dl_info self;
  if (dladdr(reinterpret_cast<void*>(&keep_loaded), &self) != 0) {
    dlopen(self.dli_fname, RTLD_LAZY | RTLD_LOCAL | RTLD_NODELETE);
  }
#endif
}

// Windows ends every other thread before a DLL's handlers run, so one that waited would hang.
void before_threads_end([[maybe_unused]] void (*handler)()) {
#if !defined(_WIN32)
  static_cast<void>(std::atexit(handler));
#endif
}

}  // namespace matheron::cpu
