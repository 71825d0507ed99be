#include "core/batch.h"

#include <algorithm>

#include "core/addresses.h"
#include "core/backend.h"
#include "core/signature.h"

namespace matheron {
namespace {

/// [a, b, size] as [b, a, size].
View swapped(Index a, Index b, Index size) { return {{b, a, size}, 0, {size, b * size, 1}}; }

}  // namespace

Step in_turn(const Step& step, const Batch& batch, Backend& backend) {
  const auto run = [one = step.run, batch, &backend](const Frame& frame) {
    Addresses inputs(batch.inputs.size());
    Addresses outputs(batch.outputs.size());
    for (Index item = 0; item < batch.count; ++item) {
      for (Index i = 0; i < std::ssize(batch.inputs); ++i) {
        const auto& [slot, stacked] = batch.inputs[i];
        inputs.list()[i] =
            static_cast<std::byte*>(frame.inputs[i]) + (stacked ? item * slot.bytes() : 0);
      }
      for (Index i = 0; i < std::ssize(batch.outputs); ++i) {
        outputs.list()[i] = frame.out<std::byte>(i) + item * batch.outputs[i].bytes();
      }
      one({inputs.list(), outputs.list(), frame.workspace});
      backend.checkpoint();
    }
  };
  return {.run = run,
          .workspace = step.workspace,
          .cost = work(batch.count) * step.cost,
          .nodes = work(batch.count) * step.nodes,
          .replayable = step.replayable};
}

Relayout::Copy Relayout::copy_of(Index operand, DType dtype, const View& view) {
  const Index size = volume(view.shape);
  return {operand, layout_.add(size, width_of(dtype)),
          backend_.prepare(Elementwise{dtype, size, {{dtype, view}}, {{Opcode::kCopy, {}, 0}}})};
}

void Relayout::input(Index i, const View& view) {
  before_.push_back(copy_of(i, batch_.inputs[i].slot.dtype, view));
}

void Relayout::stack(Index i) {
  const auto& [slot, stacked] = batch_.inputs[i];
  if (!stacked) input(i, {{batch_.count, slot.size}, 0, {0, 1}});
}

void Relayout::interleave_input(Index i, Index rows) {
  input(i, swapped(batch_.count, rows, batch_.inputs[i].slot.size / rows));
}

void Relayout::interleave_output(Index i, Index rows) {
  const Slot slot = batch_.outputs[i];
  after_.push_back(copy_of(i, slot.dtype, swapped(rows, batch_.count, slot.size / rows)));
}

Step Relayout::around(const Step& step) const {
  if (before_.empty() && after_.empty()) return step;
  Layout layout = layout_;
  const Index workspace = layout.add(step.workspace);
  const auto run = [inner = step.run, workspace, before = before_,
                    after = after_](const Frame& frame) {
    Addresses inputs(frame.inputs.size());
    Addresses outputs(frame.outputs.size());
    std::ranges::copy(frame.inputs, inputs.list().begin());
    std::ranges::copy(frame.outputs, outputs.list().begin());
    for (const auto& [i, offset, copy] : before) {
      inputs.list()[i] = frame.scratch(offset);
      copy.run({frame.inputs.subspan(i, 1), inputs.list().subspan(i, 1), nullptr});
    }
    for (const Copy& copy : after) outputs.list()[copy.operand] = frame.scratch(copy.offset);
    inner({inputs.list(), outputs.list(), frame.scratch(workspace)});
    for (const auto& [i, offset, copy] : after) {
      copy.run({outputs.list().subspan(i, 1), frame.outputs.subspan(i, 1), nullptr});
    }
  };
  return {.run = run,
          .workspace = layout.bytes(),
          .cost = step.cost,
          .nodes = step.nodes + work(before_.size() + after_.size()),
          .replayable = step.replayable};
}

}  // namespace matheron
