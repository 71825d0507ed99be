#pragma once

#include "core/network_primitives.h"
#include "core/step.h"

namespace matheron::cpu {

Step prepare(const Select& op);
Step prepare(const Convolution& op);
Step prepare(const Pooling& op);

}  // namespace matheron::cpu
