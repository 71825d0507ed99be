#pragma once

#include "core/network_primitives.h"
#include "core/step.h"

namespace matheron::cpu {}  // namespace matheron::cpu
