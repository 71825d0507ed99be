#pragma once

#include "cpu/simd/functions.h"
#include "cpu/simd/routines.h"

// An expression runs on a block of vectors at a time. Each step's result stays in the processor's
// registers for the next, and all the arrays are read together, so that fetching them overlaps.

namespace matheron::cpu::simd::MATHERON_LEVEL {

constexpr Index kExpressionVectors = 8;

/// x ← f(x) or f(x, y), for the operations that are too long to gain from staying in registers.
template <class T>
__attribute__((noinline)) void apply_function(Opcode opcode, Vector<T>* x, const T* y,
                                              Index count) {
  using V = Vector<T>;
  using M = Math<T>;
  const auto apply = [&](const auto& function) {
    for (Index v = 0; v * kLanes<T> < count; ++v) x[v] = function(x[v]);
  };
  // These need careful range reduction, or are rarely hot; the C library does them.
  const auto each = [&](const auto& function) {
    T* const numbers = reinterpret_cast<T*>(x);
    for (Index i = 0; i < count; ++i) numbers[i] = static_cast<T>(function(numbers[i], i));
  };
  // clang-format off
  switch (opcode) {
    case Opcode::kExp: return apply([](V a) { return M::exp(a); });
    case Opcode::kExpm1: return apply([](V a) { return M::expm1(a); });
    case Opcode::kLog: return apply([](V a) { return M::log(a); });
    case Opcode::kLog1p: return apply([](V a) { return M::log1p(a); });
    case Opcode::kTanh: return apply([](V a) { return M::tanh(a); });
    case Opcode::kFloor: return apply([](V a) { return M::floor(a); });
    case Opcode::kSin: return each([](double a, Index) { return __builtin_sin(a); });
    case Opcode::kCos: return each([](double a, Index) { return __builtin_cos(a); });
    case Opcode::kErfc: return each([](double a, Index) { return __builtin_erfc(a); });
    case Opcode::kPow: return each([&](double a, Index i) { return __builtin_pow(a, y[i]); });
    default: return;
  }
  // clang-format on
}

/// Where each register's block is: element i of the whole is at data[i & moving].
template <class T>
struct Registers {
  const T* data[kMaxRegisters];
  Index moving[kMaxRegisters];
  Vector<T> blocks[kMaxRegisters][kExpressionVectors];
};

/// Elements from `at`: a whole block, or the first `count` of one vector.
template <Index kVectors, class T>
MATHERON_INLINE void evaluate_block(const Expression<T>& expression, Registers<T>& registers,
                                    Index at, Index count, T* result) {
  using V = Vector<T>;
  const FirstLanes<T> lanes(count);
  const V zero{};
  const V one = broadcast(T(1));
  V x[kVectors] = {};
  const auto each = [](const auto& step) {
#pragma GCC unroll 8
    for (Index v = 0; v < kVectors; ++v) step(v);
  };
  const auto read = [&](const T* from, Index v) {
    return kVectors == 1 ? lanes.load(from) : load(from + v * kLanes<T>);
  };
  const auto apply = [&](const auto& function, const auto*... others) {
    each([&](Index v) { x[v] = function(x[v], read(others, v)...); });
  };

  const Operation* const end = expression.operations + expression.operation_count;
  for (const Operation* operation = expression.operations; operation < end; ++operation) {
    const auto source = [&](int k) {
      const Index r = operation->sources[k];
      return registers.data[r] + (at & registers.moving[r]);
    };
    V* const target = registers.blocks[operation->target];
    if (operation->loaded) apply([](V, V a) { return a; }, source(0));
    // clang-format off
    switch (operation->opcode) {
      case Opcode::kCopy: break;
      case Opcode::kNeg: apply([](V a) { return -a; }); break;
      case Opcode::kAbs: apply([](V a) { return Math<T>::abs(a); }); break;
      case Opcode::kSign: apply([&](V a) { return a > zero ? one : (a < zero ? -one : a); }); break;
      case Opcode::kSqrt: apply([](V a) { return Math<T>::sqrt(a); }); break;
      case Opcode::kAdd: apply([](V a, V b) { return a + b; }, source(1)); break;
      case Opcode::kSub: apply([](V a, V b) { return a - b; }, source(1)); break;
      case Opcode::kMul: apply([](V a, V b) { return a * b; }, source(1)); break;
      case Opcode::kDiv: apply([](V a, V b) { return a / b; }, source(1)); break;
      // If neither comparison holds, one is NaN and so is the sum.
      case Opcode::kMaximum: apply([](V a, V b) { return a >= b ? a : (a < b ? b : a + b); }, source(1)); break;
      case Opcode::kMinimum: apply([](V a, V b) { return a <= b ? a : (a > b ? b : a + b); }, source(1)); break;
      case Opcode::kLess: apply([&](V a, V b) { return a < b ? one : zero; }, source(1)); break;
      case Opcode::kLessEqual: apply([&](V a, V b) { return a <= b ? one : zero; }, source(1)); break;
      case Opcode::kEqual: apply([&](V a, V b) { return a == b ? one : zero; }, source(1)); break;
      case Opcode::kWhere: apply([&](V a, V b, V c) { return a != zero ? b : c; }, source(1), source(2)); break;
      default:
        each([&](Index v) { target[v] = x[v]; });
        apply_function<T>(operation->opcode, target, source(1), count);
        each([&](Index v) { x[v] = target[v]; });
    }
    // clang-format on
    if (operation->kept) each([&](Index v) { target[v] = x[v]; });
  }
  if (kVectors == 1) return store_first(result + at, x[0], count);
  each([&](Index v) { store(result + at + v * kLanes<T>, x[v]); });
}

template <class T>
__attribute__((flatten)) void evaluate(const Expression<T>& expression, T* result, Index count) {
  constexpr Index kBlock = kExpressionVectors * kLanes<T>;
  Registers<T> registers;
  for (Index r = 0; r < expression.source_count + expression.operation_count; ++r) {
    const bool given = r < expression.source_count;
    const T* const data = given ? expression.sources[r].data : nullptr;
    registers.data[r] = data != nullptr ? data : reinterpret_cast<const T*>(registers.blocks[r]);
    registers.moving[r] = data != nullptr ? -1 : 0;
    if (!given || data != nullptr) continue;
    for (Index v = 0; v < (count < kBlock ? 1 : kExpressionVectors); ++v) {
      registers.blocks[r][v] = broadcast(expression.sources[r].number);
    }
  }
  Index at = 0;
  for (; at + kBlock <= count; at += kBlock)
    evaluate_block<kExpressionVectors>(expression, registers, at, kBlock, result);
  for (; at < count; at += kLanes<T>)
    evaluate_block<1>(expression, registers, at, smaller(kLanes<T>, count - at), result);
}

template <class T>
void elementwise(Opcode opcode, const T* a, const T* b, T* result, Index count) {
  const Source<T> sources[] = {{a, 0}, {b, 0}};
  const Operation operation{opcode, true, false, {0, 1, 0}, 2};
  evaluate<T>({sources, 2, &operation, 1}, result, count);
}

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
