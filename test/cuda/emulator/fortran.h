#pragma once

#include <type_traits>

#include "emulator.h"

// OpenBLAS's Fortran routines, which are column-major as NVIDIA's are.

#if defined(MATHERON_BLAS_PREFIXED)
#define SYMBOL(name) scipy_##name
#else
#define SYMBOL(name) name
#endif

/// Defines name<T>(pointers...), for the routine in either precision.
#define FORTRAN(name)                                                                   \
  extern "C" void SYMBOL(s##name##_)();                                                 \
  extern "C" void SYMBOL(d##name##_)();                                                 \
  template <class T, class... Pointers>                                                 \
  void name(Pointers... pointers) {                                                     \
    void (*const routine)() = sizeof(T) == 4 ? SYMBOL(s##name##_) : SYMBOL(d##name##_); \
    reinterpret_cast<void (*)(Pointers...)>(routine)(pointers...);                      \
  }

namespace emulator::fortran {

FORTRAN(gemm)
FORTRAN(potrf)
FORTRAN(syevd)

}  // namespace emulator::fortran

namespace emulator {

/// The rule of every routine for a matrix's shape and leading dimension.
constexpr bool valid_matrix(long long rows, long long columns, long long leading) {
  return rows >= 0 && columns >= 0 && leading >= rows && leading >= 1;
}

template <class T>
void require_matrix(const T* data, long long rows, long long columns, long long leading) {
  if (rows > 0 && columns > 0) require_device(data, ((columns - 1) * leading + rows) * sizeof(T));
}

}  // namespace emulator
