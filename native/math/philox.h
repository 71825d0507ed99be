#pragma once

#include <cstdint>

#include "math/inline.h"

namespace matheron {

struct PhiloxBlock {
  std::uint32_t words[4];
};

/// Philox4x32-10: Salmon, Moraes, Dror and Shaw, "Parallel Random Numbers: As Easy as 1, 2, 3".
MATHERON_INLINE PhiloxBlock philox(PhiloxBlock counter, std::uint32_t key0, std::uint32_t key1) {
  for (int round = 0; round < 10; ++round) {
    const std::uint64_t a = std::uint64_t{0xD2511F53} * counter.words[0];
    const std::uint64_t b = std::uint64_t{0xCD9E8D57} * counter.words[2];
    counter = {{static_cast<std::uint32_t>(b >> 32) ^ counter.words[1] ^ key0,
                static_cast<std::uint32_t>(b),
                static_cast<std::uint32_t>(a >> 32) ^ counter.words[3] ^ key1,
                static_cast<std::uint32_t>(a)}};
    key0 += 0x9E3779B9;
    key1 += 0xBB67AE85;
  }
  return counter;
}

/// A uniform number strictly inside (0, 1), exact in a type with `bits` bits of fraction.
MATHERON_INLINE double open_unit(std::uint32_t high, std::uint32_t low, int bits) {
  const std::uint64_t cell = (std::uint64_t{high} << 32 | low) >> (64 - bits);
  return (static_cast<double>(cell) + 0.5) / static_cast<double>(std::uint64_t{1} << bits);
}

}  // namespace matheron
