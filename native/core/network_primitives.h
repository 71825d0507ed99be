#pragma once

#include "core/primitives.h"

// The primitives of neural networks, described as in primitives.h.

namespace matheron {

using NetworkPrimitive = std::variant<>;

}  // namespace matheron
