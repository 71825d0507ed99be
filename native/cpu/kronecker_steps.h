#pragma once

#include "core/kronecker_primitives.h"
#include "core/step.h"

// The CPU's version of each Kronecker primitive.

namespace matheron::cpu {

Step prepare(const ModeGram& op);
Step prepare(const KroneckerSpectrum& op);

}  // namespace matheron::cpu
