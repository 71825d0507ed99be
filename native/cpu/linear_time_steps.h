#pragma once

#include "core/linear_time_primitives.h"
#include "core/step.h"
#include "cpu/simd/dispatch.h"
#include "host/steps.h"

// The CPU's version of each primitive of the linear-time solvers.

namespace matheron::cpu {

Step prepare(const Vecchia& op);
inline Step prepare(const NeighbourTree& op) { return host::prepare(op); }
inline Step prepare(const Nearest& op) { return host::prepare(op); }
inline Step prepare(const StateSpace& op) { return host::prepare(op, simd::active_level().kalman); }

}  // namespace matheron::cpu
