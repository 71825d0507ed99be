// Compiled once for each instruction set, with MATHERON_LEVEL naming it.

#include "cpu/simd/arrays.h"
#include "cpu/simd/expression.h"
#include "cpu/simd/kalman.h"
#include "cpu/simd/kernel_tiles.h"
#include "cpu/simd/product.h"
#include "cpu/simd/vecchia.h"
#include "cpu/simd/windows.h"
#include "cpu/simd/winograd.h"

namespace matheron::cpu::simd::MATHERON_LEVEL {

template <class T>
constexpr Routines<T> routines_of() {
  Routines<T> all{
      kLanes<T>,        evaluate<T>,       elementwise<T>,     fill<T>,          spread_rows<T>,
      transpose<T>,     row_sums<T>,       add_column_sums<T>, column_maxima<T>, combine_columns<T>,
      butterflies<T>,   nullptr,           multiply_vector<T>, substitute<T>,    kernel_scratch,
      kernel_matrix<T>, kernel_product<T>, kernel_gradient<T>, unfold<T>,        fold<T>,
      to_planes<T>,     from_planes<T>,    choose<T>,          pick<T>,          spread<T>,
  };
  if constexpr (kVectorBytes > 16) all.multiply = multiply<T>;
  return all;
}

extern const Level kLevel{routines_of<float>(), routines_of<double>(), conditionals, kRecursions};

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
