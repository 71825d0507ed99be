#pragma once

#include "core/backend.h"

// Host memory. Touching a fresh page is slow, above all on virtual machines, so large blocks are
// mapped with huge pages and kept for reuse.

namespace matheron::cpu {

Buffer allocate(Index bytes, Backend::Use use);
Index pooled_bytes();
void release_pooled_memory();

}  // namespace matheron::cpu
