#pragma once

#include <cstddef>
#include <cstdint>

namespace matheron {

using Index = std::ptrdiff_t;

/// In the order of `DTYPES` in lib/tensor/dtype.ts.
enum class DType : std::uint8_t { kFloat32, kFloat64, kInt32 };

constexpr Index width_of(DType dtype) { return dtype == DType::kFloat64 ? 8 : 4; }

/// Buffers start on a cache line, which is also the widest vector.
constexpr Index kAlignment = 64;
/// BLAS takes 32-bit dimensions.
constexpr Index kMaxExtent = INT32_MAX;
/// Far beyond any memory, and far enough from overflow that sizes can be added freely.
constexpr Index kMaxElements = Index{1} << 44;

constexpr double kHalfLog2Pi = 0.91893853320467274;

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
constexpr Index round_up(Index a, Index multiple) { return ceil_div(a, multiple) * multiple; }

/// Calls `body` with a zero of the floating-point type that `dtype` names.
template <class Body>
auto with_real(DType dtype, const Body& body) {
  return dtype == DType::kFloat32 ? body(0.0F) : body(0.0);
}

/// As `with_real`, for any element type.
template <class Body>
auto with_type(DType dtype, const Body& body) {
  return dtype == DType::kInt32 ? body(std::int32_t{0}) : with_real(dtype, body);
}

}  // namespace matheron
