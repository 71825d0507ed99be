#pragma once

#include <vector>

#include "core/types.h"

namespace matheron {

/// Memory that is in use from node `first` to node `last`, inclusive.
struct Lifetime {
  Index bytes;
  Index first;
  Index last;
};

struct ArenaPlan {
  std::vector<Index> offsets;
  Index bytes = 0;
};

/// Places lifetimes in one arena so that those which overlap in time do not overlap in space.
ArenaPlan plan_arena(const std::vector<Lifetime>& lifetimes);

}  // namespace matheron
