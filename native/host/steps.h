#pragma once

#include "core/linear_time_primitives.h"
#include "core/step.h"
#include "host/kalman.h"

// Steps that are one long recursion, or that walk a tree. They run on the host whatever the device,
// so their frames hold host addresses.

namespace matheron::host {

Step prepare(const NeighbourTree& op);
Step prepare(const Nearest& op);
Step prepare(const StateSpace& op, const Recursions& recursions);

}  // namespace matheron::host
