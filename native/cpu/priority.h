#pragma once

// The pool has a thread for each processor, so a busy event loop would wait its turn behind them.
// They give way to it by running at a lower priority.

namespace matheron::cpu {

/// The steps of niceness that MATHERON_PRIORITY asks for.
int wanted_niceness();

/// Lowers this thread's priority by so many steps, on Linux. Elsewhere it does nothing.
void lower_priority(int steps);

}  // namespace matheron::cpu
