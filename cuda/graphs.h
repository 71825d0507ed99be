#pragma once

#include "core/executable.h"

// CUDA graphs, which start a stretch of a program in one call. A graph holds addresses, and those
// of a run are new each time. So a program that is run again works in one lasting arena, which all
// such programs share: its inputs are copied in, and its outputs out.

namespace matheron::cuda {

/// Null if MATHERON_CUDA_GRAPHS is 0.
std::unique_ptr<Recording> record(Index nodes);

/// Runs a program, in the lasting arena if that pays.
void execute(const Executable& program, std::span<void* const> inputs,
             std::span<void* const> outputs);

}  // namespace matheron::cuda
