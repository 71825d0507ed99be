#include "core/planner.h"

#include <algorithm>
#include <numeric>

#include "core/error.h"
#include "core/step.h"

namespace matheron {
namespace {

constexpr Index kMaxBytes = Index{1} << 56;

void check_fits(bool fits) {
  if (!fits) throw Error("OUT_OF_MEMORY", "the program needs more memory than can be addressed");
}

}  // namespace

Index Layout::add(Index count, Index width) {
  check_fits(width == 0 || count <= (kMaxBytes - bytes_) / width);
  const Index offset = bytes_;
  bytes_ += round_up(count * width, kAlignment);
  return offset;
}

// Largest first, each into the lowest gap among the blocks that are alive with it.
ArenaPlan plan_arena(const std::vector<Lifetime>& lifetimes) {
  std::vector<Index> order(lifetimes.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return lifetimes[a].bytes > lifetimes[b].bytes; });

  struct Block {
    Index begin, end, first, last;
  };
  std::vector<Block> placed;  // By address.
  ArenaPlan plan{std::vector<Index>(lifetimes.size())};
  for (const Index i : order) {
    const auto [wanted, first, last] = lifetimes[i];
    if (wanted == 0) break;
    const Index bytes = round_up(wanted, kAlignment);
    Index begin = 0;
    for (const Block& block : placed) {
      if (block.last < first || block.first > last) continue;
      if (block.begin >= begin + bytes) break;
      begin = std::max(begin, block.end);
    }
    const auto after = std::partition_point(
        placed.begin(), placed.end(), [&](const Block& block) { return block.begin <= begin; });
    placed.insert(after, {begin, begin + bytes, first, last});
    plan.offsets[i] = begin;
    plan.bytes = std::max(plan.bytes, begin + bytes);
    check_fits(plan.bytes <= kMaxBytes);
  }
  return plan;
}

}  // namespace matheron
