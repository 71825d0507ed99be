#include <array>
#include <cmath>
#include <limits>
#include <numbers>

#include "cpu/pool.h"
#include "cpu/steps.h"
#include "math/philox.h"

namespace matheron::cpu {
namespace {

/// Two values from one block. Normals are by Box and Muller, in float64 for either precision.
template <class T>
std::array<T, 2> draw(Random::Kind kind, PhiloxBlock block) {
  const auto [a, b, c, d] = block.words;
  if constexpr (std::is_integral_v<T>) {
    return {static_cast<T>(a), static_cast<T>(b)};
  } else if (kind == Random::Kind::kUniform) {
    constexpr int kBits = std::numeric_limits<T>::digits - 1;
    return {static_cast<T>(open_unit(a, b, kBits)), static_cast<T>(open_unit(c, d, kBits))};
  } else {
    const double radius = std::sqrt(-2 * std::log(open_unit(a, b, 52)));
    const double angle = 2 * std::numbers::pi * open_unit(c, d, 52);
    return {static_cast<T>(radius * std::cos(angle)), static_cast<T>(radius * std::sin(angle))};
  }
}

template <class T>
void run_random(const Random& op, const Frame& frame) {
  const auto* const key = frame.in<std::uint32_t>(0);
  const std::uint32_t stream = *frame.in<std::uint32_t>(1);
  T* const out = frame.out<T>(0);
  parallel_ranges(ceil_div(op.size, 2), 1024, [&](Index begin, Index end) {
    for (Index pair = begin; pair < end; ++pair) {
      const PhiloxBlock counter{{static_cast<std::uint32_t>(pair),
                                 static_cast<std::uint32_t>(pair >> 32), stream,
                                 static_cast<std::uint32_t>(op.kind)}};
      const std::array<T, 2> values = draw<T>(op.kind, philox(counter, key[0], key[1]));
      std::copy_n(values.begin(), std::min<Index>(2, op.size - 2 * pair), out + 2 * pair);
    }
  });
}

}  // namespace

Step prepare(const Random& op) {
  return {[op](const Frame& frame) {
            with_type(op.dtype, [&]<class T>(T) { run_random<T>(op, frame); });
          },
          0, work(200, op.size)};
}

}  // namespace matheron::cpu
