// A recursion over rows, or the ordering of a tree, would keep one thread of a GPU busy. The host
// does it many times sooner, even with its operands copied there and back.

#include "cpu/simd/kalman.h"
#include "cuda/runtime.h"
#include "cuda/steps.h"
#include "host/steps.h"

namespace matheron::cuda {
namespace {

/// Host memory for some slots.
struct Staging {
  explicit Staging(const std::vector<Slot>& slots) {
    arrays.reserve(slots.size());
    for (const Slot slot : slots) addresses.push_back(arrays.emplace_back(slot.bytes()).data());
  }

  std::vector<std::vector<std::byte>> arrays;
  std::vector<void*> addresses;
};

Step staged(const Step& step, const HostOperands& operands) {
  const auto run = [step, operands](const Frame& frame) {
    Staging inputs(operands.inputs);
    Staging outputs(operands.outputs);
    std::vector<std::byte> workspace(step.workspace);
    for (Index i = 0; i < std::ssize(operands.inputs); ++i) {
      download(inputs.addresses[i], frame.in(i), operands.inputs[i].bytes());
    }
    step.run({inputs.addresses, outputs.addresses, workspace.data()});
    complete([&] {
      for (Index i = 0; i < std::ssize(operands.outputs); ++i) {
        upload(frame.out(i), outputs.addresses[i], operands.outputs[i].bytes());
      }
    });
  };
  return {run, 0, step.cost};
}

}  // namespace

Step prepare(const NeighbourTree& op) { return staged(host::prepare(op), op.operands); }
Step prepare(const StateSpace& op) {
  return staged(host::prepare(op, cpu::simd::baseline::kRecursions), op.operands);
}

}  // namespace matheron::cuda
