#pragma once

#include "core/network_primitives.h"
#include "core/step.h"

namespace matheron::cpu {

/// Whether Winograd's algorithm applies to a convolution, and saves more than its transforms cost.
bool suits_winograd(const Convolution& op);

/// The step has no cost yet.
Step prepare_winograd(const Convolution& op);

}  // namespace matheron::cpu
