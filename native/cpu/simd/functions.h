#pragma once

#include <type_traits>

#include "cpu/simd/vector.h"

namespace matheron::cpu::simd::MATHERON_LEVEL {

/// Elementary functions of vectors, accurate to a few units in the last place. Subnormal results
/// are zero.
template <class T>
struct Math {
  using Scalar = T;
  using Value = Vector<T>;

  MATHERON_INLINE static Value abs(Value x) { return from_bits(bits(x) & ~kSignBit); }

  MATHERON_INLINE static Value sqrt(Value x) {
    // Compiles to one instruction under -fno-math-errno.
    Value root;
    for (Index lane = 0; lane < kLanes<T>; ++lane) {
      if constexpr (kSingle) {
        root[lane] = __builtin_sqrtf(x[lane]);
      } else {
        root[lane] = __builtin_sqrt(x[lane]);
      }
    }
    return root;
  }

  MATHERON_INLINE static Value floor(Value x) {
    const Value nearest = with_sign((abs(x) + kIntegral) - kIntegral, x);
    return abs(x) < kIntegral ? (nearest > x ? nearest - T(1) : nearest) : x;
  }

  /// At the cap, the power of two in `decay` has all its bits zero. NaN passes through.
  MATHERON_INLINE static Value cap(Value x) { return kUnderflow < x ? broadcast(kUnderflow) : x; }

  /// e^-x for 0 ≤ x ≤ cap.
  MATHERON_INLINE static Value decay(Value x) {
    const auto [shifted, rest] = reduce(-x);
    return (expm1_near_zero(rest) + T(1)) * power_of_two(shifted);
  }

  MATHERON_INLINE static Value exp(Value x) {
    const Value clamped =
        with_sign(abs(x) > T(1.1) * kUnderflow ? broadcast(T(1.1) * kUnderflow) : x, x);
    const auto [shifted, rest] = reduce(clamped);
    // 2^n in two factors, so that it overflows and underflows as the product does.
    const Value n = shifted - kShifter;
    const Value half = n * T(0.5) + kShifter;
    const Value other = n - (half - kShifter) + kShifter;
    return (expm1_near_zero(rest) + T(1)) * power_of_two(half) * power_of_two(other);
  }

  MATHERON_INLINE static Value expm1(Value x) {
    return abs(x) < T(0.34) ? expm1_near_zero(x) : exp(x) - T(1);
  }

  MATHERON_INLINE static Value tanh(Value x) {
    const Value e = expm1(abs(x) * T(-2));
    return with_sign(e / (e + T(2)), x);
  }

  /// With x = m·2^e and m in [√½, √2): log x = e·log 2 + 2·atanh((m - 1)/(m + 1)).
  MATHERON_INLINE static Value log(Value x) {
    const Bits offset = bits(broadcast(T(1))) - bits(broadcast(T(0.70710678118654752)));
    const Bits exponent = (bits(x) + offset) >> kFractionBits;
    const Value m = from_bits(bits(x) - ((exponent - kBias) << kFractionBits));
    const Value e = from_bits(exponent | bits(broadcast(kIntegral))) - (kIntegral + kBias);
    const Value s = (m - T(1)) / (m + T(1));
    Value series{};
#pragma GCC unroll 16
    for (int k = kSingle ? 4 : 10; k > 0; --k) series = (series + T(2) / T(2 * k + 1)) * (s * s);
    const Value result = e * kLog2High + ((s * series + e * kLog2Low) + (s + s));

    const Value infinity = broadcast(static_cast<T>(__builtin_inf()));
    const Value nan = broadcast(static_cast<T>(__builtin_nan("")));
    return x > T(0) ? (x < infinity ? result : x) : (x == T(0) ? -infinity : nan);
  }

  /// log u for u = 1 + x as rounded, corrected to first order for that rounding.
  MATHERON_INLINE static Value log1p(Value x) {
    const Value u = x + T(1);
    const Value correction = (x - (u - T(1))) / u;
    return log(u) + (abs(correction) < T(1) ? correction : Value{});
  }

 private:
  using Bits = typename VectorTypes<T>::Bits;
  using Word = std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint64_t>;

  static constexpr bool kSingle = sizeof(T) == 4;
  static constexpr int kFractionBits = kSingle ? 23 : 52;
  static constexpr Word kBias = kSingle ? 127 : 1023;
  static constexpr Word kSignBit = Word{1} << (8 * sizeof(T) - 1);
  /// Numbers from here up are integers.
  static constexpr T kIntegral = static_cast<T>(Word{1} << kFractionBits);
  /// Adding this rounds to an integer n and leaves n + bias in the low bits.
  static constexpr T kShifter = T(1.5) * kIntegral + kBias;
  static constexpr T kUnderflow = kSingle ? 88 : 709;
  /// log 2 in two parts; multiples of the first are exact.
  static constexpr T kLog2High = kSingle ? 0x1.62e4p-1 : 0x1.62e42feep-1;
  static constexpr T kLog2Low = kSingle ? 1.4286068203094172e-6 : 1.9082149292705877e-10;

  struct Reduced {
    Value shifted;  ///< n + kShifter.
    Value rest;     ///< x - n·log 2, at most (log 2)/2 in size.
  };

  MATHERON_INLINE static Bits bits(Value x) { return reinterpret_cast<Bits>(x); }
  MATHERON_INLINE static Value from_bits(Bits x) { return reinterpret_cast<Value>(x); }
  MATHERON_INLINE static Value with_sign(Value size, Value sign) {
    return from_bits(bits(abs(size)) | (bits(sign) & kSignBit));
  }

  MATHERON_INLINE static Reduced reduce(Value x) {
    const Value shifted = x * T(1.4426950408889634) + kShifter;
    const Value n = shifted - kShifter;
    return {shifted, (x - n * kLog2High) - n * kLog2Low};
  }

  MATHERON_INLINE static Value power_of_two(Value shifted) {
    return from_bits(bits(shifted) << kFractionBits);
  }

  static constexpr T inverse_factorial(int k) {
    double factorial = 1;
    for (; k > 1; --k) factorial *= k;
    return static_cast<T>(1 / factorial);
  }

  /// The Taylor series from the term of order k, divided by x^k.
  template <int k>
  MATHERON_INLINE static Value series_from(Value x) {
    constexpr T kCoefficient = inverse_factorial(k);
    if constexpr (k == (kSingle ? 6 : 12)) {
      return broadcast(kCoefficient);
    } else {
      return series_from<k + 1>(x) * x + kCoefficient;
    }
  }

  MATHERON_INLINE static Value expm1_near_zero(Value x) { return series_from<1>(x) * x; }
};

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
