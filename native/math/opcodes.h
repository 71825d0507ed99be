#pragma once

#include <cstdint>

namespace matheron {

/// Elementwise operations, in the order of `OPCODES` in lib/tensor/primitives/elementwise.ts.
enum class Opcode : std::uint8_t {
  // No operands.
  kConstant,
  kIndex,
  // One.
  kCopy,
  kNeg,
  kAbs,
  kSign,
  kFloor,
  kSqrt,
  kExp,
  kExpm1,
  kLog,
  kLog1p,
  kSin,
  kCos,
  kTanh,
  kErfc,
  // Two.
  kAdd,
  kSub,
  kMul,
  kDiv,
  kPow,
  kMaximum,
  kMinimum,
  kLess,
  kLessEqual,
  kEqual,
  // Three.
  kWhere,
};

constexpr int arity_of(Opcode opcode) {
  if (opcode < Opcode::kCopy) return 0;
  if (opcode < Opcode::kAdd) return 1;
  return opcode < Opcode::kWhere ? 2 : 3;
}

}  // namespace matheron
