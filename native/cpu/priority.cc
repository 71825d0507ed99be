#include "cpu/priority.h"

#include <cstdlib>
#include <string_view>

#include "core/error.h"

#if defined(__linux__)
#include <sys/resource.h>
#endif

namespace matheron::cpu {

int wanted_niceness() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): it is read once, before the pool has any thread.
  const char* const given = std::getenv("MATHERON_PRIORITY");
  const std::string_view priority = given == nullptr ? "" : given;
  // At ten steps the event loop gets nine tenths of a processor that it shares with the pool.
  if (priority.empty()) return 10;
  if (priority == "normal") return 0;
  if (priority == "low") return 19;
  throw Error("INVALID_OPTION", "MATHERON_PRIORITY must be 'normal' or 'low'");
}

void lower_priority([[maybe_unused]] int steps) {
#if defined(__linux__)
  // On Linux each thread has a niceness of its own, and 0 names the caller. The sum is clamped.
  setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + steps);
#endif
}

}  // namespace matheron::cpu
