#pragma once

/// Marks a per-element formula. It is always inlined, so each instruction set gets its own copy.
#define MATHERON_INLINE [[gnu::always_inline]] inline
