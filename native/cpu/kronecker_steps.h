#pragma once

#include "core/kronecker_primitives.h"
#include "core/step.h"

namespace matheron::cpu {}  // namespace matheron::cpu
