#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "core/backend.h"

namespace matheron::cpu {

struct Machine {
  Index threads;
  std::string_view simd;
  std::vector<std::string_view> simd_levels;  ///< Those this processor has, the fastest last.
  std::string blas;
};

/// Starts the CPU back end, at the named SIMD level or else the fastest. The first call that
/// succeeds decides for the whole process.
const Machine& start(Index threads, std::string_view simd);

/// Valid once started.
Backend& backend();

}  // namespace matheron::cpu
