// A fused expression runs a tile at a time, so its intermediate values never leave the cache.

#include <cmath>
#include <limits>

#include "cpu/pool.h"
#include "cpu/simd/dispatch.h"
#include "cpu/steps.h"
#include "cpu/strided.h"

namespace matheron::cpu {
namespace {

constexpr Index kTile = 512;

/// Truncates towards zero, saturating; NaN becomes 0.
std::int32_t to_integer(double value) {
  using Limits = std::numeric_limits<std::int32_t>;
  if (std::isnan(value)) return 0;
  return static_cast<std::int32_t>(std::clamp<double>(value, Limits::min(), Limits::max()));
}

/// Whether a view is a scalar, or a row that is repeated and divides a tile.
bool repeats_every_tile(const View& view) {
  return view.strides[0] == 0 &&
         (view.shape.size() == 1 || (view.shape.size() == 2 && kTile % view.shape[1] == 0));
}

/// Elements [begin, begin + count) of an operand as T: in place if they already are, else in
/// `tile`.
template <class T>
const T* load(const Elementwise::Operand& operand, const void* data, Index begin, Index count,
              T* tile) {
  const View& view = operand.view;
  const Index stride = view.strides.back();
  return with_type(operand.dtype, [&]<class Source>(Source) -> const T* {
    const auto* const source = static_cast<const Source*>(data);
    if constexpr (std::is_same_v<Source, T>) {
      if (view.shape.size() == 1 && stride == 1) return source + view.offset + begin;
    }
    for_each_run(view, begin, count, [&](Index done, Index offset, Index length) {
      const Source* const from = source + offset;
      T* const to = tile + done;
      if (stride == 0) {
        std::fill_n(to, length, static_cast<T>(*from));
      } else if (stride == 1) {
        for (Index i = 0; i < length; ++i) to[i] = static_cast<T>(from[i]);
      } else {
        for (Index i = 0; i < length; ++i) to[i] = static_cast<T>(from[i * stride]);
      }
    });
    return tile;
  });
}

template <class T>
void evaluate(const Elementwise& op, const Frame& frame, Index first, Index end) {
  const Index operands = std::ssize(op.operands);
  const Index total = operands + std::ssize(op.instructions);
  const bool integer = op.dtype == DType::kInt32;
  T* const tiles = reinterpret_cast<T*>(thread_scratch(total * kTile * Index{sizeof(T)}));
  const T* registers[Elementwise::kMaxRegisters] = {};

  for (Index begin = first; begin < end; begin += kTile) {
    const Index count = std::min(kTile, end - begin);
    // Constants, and operands that are the same in every tile, are spread over theirs once.
    for (Index r = 0; r < operands; ++r) {
      if (begin > first && repeats_every_tile(op.operands[r].view)) continue;
      registers[r] = load(op.operands[r], frame.in(r), begin, count, tiles + r * kTile);
    }
    for (Index r = operands; r < total; ++r) {
      const auto& [opcode, sources, constant] = op.instructions[r - operands];
      const bool direct = r + 1 == total && !integer;
      T* const result = direct ? frame.out<T>(0) + begin : tiles + r * kTile;
      if (opcode == Opcode::kConstant) {
        if (direct || begin == first) std::fill_n(result, count, static_cast<T>(constant));
      } else if (opcode == Opcode::kIndex) {
        for (Index i = 0; i < count; ++i) result[i] = static_cast<T>(begin + i);
      } else {
        simd::routines<T>().elementwise(opcode, registers[sources[0]], registers[sources[1]],
                                        registers[sources[2]], result, count);
      }
      registers[r] = result;
    }
    if (integer) {
      std::transform(registers[total - 1], registers[total - 1] + count,
                     frame.out<std::int32_t>(0) + begin, to_integer);
    }
  }
}

}  // namespace

Step prepare(const Elementwise& description) {
  Elementwise op = description;
  for (Elementwise::Operand& operand : op.operands) operand.view = simplify(operand.view);
  const Index steps = std::ssize(op.instructions);
  const Index grain = round_up(2 * grain_for(steps), kTile);
  const auto run = [op, grain](const Frame& frame) {
    parallel_ranges(op.size, grain, [&](Index begin, Index end) {
      with_real(op.dtype, [&]<class T>(T) { evaluate<T>(op, frame, begin, end); });
    });
  };
  std::vector<Index> in_order;
  for (Index i = 0; i < std::ssize(op.operands); ++i) {
    const View& view = op.operands[i].view;
    if (view.offset == 0 && view.strides == std::vector<Index>{1}) in_order.push_back(i);
  }
  return {run, 0, work(8, op.size, steps), in_order};
}

}  // namespace matheron::cpu
