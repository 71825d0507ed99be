// A fused expression is one kernel, which takes its instructions as a parameter. Every thread
// follows the same ones, so nothing diverges, and each operand is read from memory once.
//
// A thread's own registers cannot be indexed at run time, so its values are in shared memory, where
// each has a cell only for as long as it is needed.

#include <bit>

#include "cuda/steps.h"
#include "cuda/strided.cuh"
#include "math/elementwise.h"

namespace matheron::cuda {
namespace {

/// Parameters are copied at every launch, so the usual expression has a shorter form.
constexpr int kFewOperands = 6;
/// A block's cells. An expression that needs more than its threads' share has fewer threads.
template <class T>
constexpr int kCells = (16 << 10) / sizeof(T);
static_assert(kCells<double> >= kWarp * Elementwise::kMaxRegisters);

template <class T, int kOperands>
struct Expression {
  struct Operand {
    DType dtype;
    const void* data;
    Strided view;

    __device__ T operator[](Index i) const {
      const Index at = view[i];
      if (dtype == DType::kFloat32) return static_cast<const float*>(data)[at];
      if (dtype == DType::kInt32) return static_cast<T>(static_cast<const std::int32_t*>(data)[at]);
      return static_cast<T>(static_cast<const double*>(data)[at]);
    }
  };
  struct Instruction {
    Opcode opcode;
    std::uint8_t a, b, c, result;
    T constant;
  };

  int threads, operand_count, instruction_count;
  bool integer;
  Index size, item_size;
  void* out;
  Operand operands[kOperands];
  Instruction instructions[Elementwise::kMaxRegisters];
};

template <class T, int kOperands>
__global__ void __launch_bounds__(kThreads)
    interpret(const __grid_constant__ Expression<T, kOperands> e) {
  __shared__ T cells[kCells<T>];
  const auto cell = [&](int k) -> T& { return cells[k * e.threads + threadIdx.x]; };
  const Index stride = Index{gridDim.x} * e.threads;
  for (Index i = Index{blockIdx.x} * e.threads + threadIdx.x; i < e.size; i += stride) {
    for (int r = 0; r < e.operand_count; ++r) cell(r) = e.operands[r][i];
    T value = 0;
    for (int k = 0; k < e.instruction_count; ++k) {
      const auto [opcode, a, b, c, result, constant] = e.instructions[k];
      const int arity = arity_of(opcode);
      if (arity == 0) {
        value = opcode == Opcode::kIndex ? static_cast<T>(i % e.item_size) : constant;
      } else {
        value = apply_opcode(opcode, cell(a), arity > 1 ? cell(b) : 0, arity > 2 ? cell(c) : 0);
      }
      cell(result) = value;
    }
    if (e.integer) {
      static_cast<std::int32_t*>(e.out)[i] = to_integer(value);
    } else {
      static_cast<T*>(e.out)[i] = value;
    }
  }
}

/// The cell of each register. Operands have the first, and a result takes the lowest that is free.
std::vector<std::uint8_t> assign_cells(const Elementwise& op) {
  const Index operands = std::ssize(op.operands);
  std::vector<Index> last_read(operands + op.instructions.size());
  for (Index r = operands; r < std::ssize(last_read); ++r) {
    const Elementwise::Instruction& instruction = op.instructions[r - operands];
    for (int k = 0; k < arity_of(instruction.opcode); ++k) last_read[instruction.registers[k]] = r;
  }
  std::vector<std::uint8_t> cells;
  for (Index r = 0; r < std::ssize(last_read); ++r) {
    std::uint64_t taken = 0;
    for (Index earlier = 0; earlier < r; ++earlier) {
      if (r < operands || last_read[earlier] > r) taken |= std::uint64_t{1} << cells[earlier];
    }
    cells.push_back(std::countr_one(taken));
  }
  return cells;
}

template <class T, int kOperands>
std::function<void(const Frame&)> evaluator(const Elementwise& op, Index items) {
  const std::vector<std::uint8_t> cells = assign_cells(op);
  Expression<T, kOperands> shared{};
  shared.threads = std::min(kThreads, kCells<T> / (std::ranges::max(cells) + 1) / kWarp * kWarp);
  shared.integer = op.dtype == DType::kInt32;
  shared.size = op.size;
  shared.item_size = op.size / items;
  for (const auto& [dtype, view] : op.operands) {
    shared.operands[shared.operand_count++] = {dtype, nullptr, Strided::of(view)};
  }
  for (const auto& [opcode, sources, constant] : op.instructions) {
    const int k = shared.instruction_count++;
    shared.instructions[k] = {opcode,
                              cells[sources[0]],
                              cells[sources[1]],
                              cells[sources[2]],
                              cells[shared.operand_count + k],
                              static_cast<T>(constant)};
  }
  return [shared](const Frame& frame) {
    Expression<T, kOperands> expression = shared;
    for (int r = 0; r < shared.operand_count; ++r) expression.operands[r].data = frame.in(r);
    expression.out = frame.out(0);
    launch(interpret<T, kOperands>, {ceil_div(shared.size, shared.threads), shared.threads},
           expression);
  };
}

}  // namespace

Step prepare(const Elementwise& op, Index items) {
  const auto run = with_real(op.dtype, [&]<class T>(T) {
    return op.operands.size() <= kFewOperands ? evaluator<T, kFewOperands>(op, items)
                                              : evaluator<T, Elementwise::kMaxRegisters>(op, items);
  });
  return {run, 0, work(8, op.size, op.instructions.size()), op.read_in_order()};
}

}  // namespace matheron::cuda
