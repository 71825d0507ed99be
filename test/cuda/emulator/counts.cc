// What the host has asked of the device, kept where test/cuda/counts.js can read it at any time.

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdlib>

#include "emulator.h"

namespace emulator {

Counts& counts() {
  static Counts* const instance = [] {
    // NOLINTNEXTLINE(concurrency-mt-unsafe): it is set before the addon is loaded.
    const char* const path = std::getenv("MATHERON_EMULATED_COUNTS");
    if (path == nullptr) return new Counts{};
    const int file = open(path, O_RDWR | O_CREAT | O_TRUNC, 0600);
    void* const shared = ftruncate(file, sizeof(Counts)) == 0
                             ? mmap(nullptr, sizeof(Counts), PROT_WRITE, MAP_SHARED, file, 0)
                             : MAP_FAILED;
    if (shared == MAP_FAILED) violation("the file of counts could not be opened");
    close(file);
    return static_cast<Counts*>(shared);
  }();
  return *instance;
}

}  // namespace emulator
