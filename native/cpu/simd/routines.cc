// Compiled once for each instruction set, with MATHERON_LEVEL naming it.

#include "cpu/simd/arrays.h"
#include "cpu/simd/kalman.h"
#include "cpu/simd/kernel_tiles.h"
#include "cpu/simd/vecchia.h"
#include "cpu/simd/windows.h"

namespace matheron::cpu::simd::MATHERON_LEVEL {

template <class T>
constexpr Routines<T> kRoutines{
    kLanes<T>,          elementwise<T>, fill<T>,        add_column_sums<T>, combine_columns<T>,
    butterflies<T>,     substitute<T>,  kernel_scratch, kernel_matrix<T>,   kernel_product<T>,
    kernel_gradient<T>, unfold<T>,      fold<T>,        choose<T>,          pick<T>,
    spread<T>,
};

extern const Level kLevel{kRoutines<float>, kRoutines<double>, conditionals, kRecursions};

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
