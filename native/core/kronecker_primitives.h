#pragma once

#include "core/primitives.h"

// The primitives of Kronecker products, described as in primitives.h.

namespace matheron {

using KroneckerPrimitive = std::variant<>;

}  // namespace matheron
