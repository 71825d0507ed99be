#pragma once

#include <string_view>
#include <vector>

#include "cpu/simd/routines.h"

namespace matheron::cpu::simd {

/// The levels that this processor can run, the fastest last.
std::vector<std::string_view> supported_levels();

/// Switches to the named level, or to the fastest if the name is empty, and returns its name.
std::string_view select_level(std::string_view name);

const Level& active_level();

template <class T>
const Routines<T>& routines() {
  if constexpr (std::is_same_v<T, float>) {
    return active_level().float32;
  } else {
    return active_level().float64;
  }
}

}  // namespace matheron::cpu::simd
