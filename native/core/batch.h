#pragma once

#include <vector>

#include "core/primitives.h"
#include "core/program.h"
#include "core/step.h"

// Several items of a map at once. A stack holds an array for each item, end to end.

namespace matheron {

class Backend;

/// How many items a program takes at once, and which of its inputs are stacks. All its outputs are.
struct Stacking {
  Index count = 1;
  std::vector<bool> inputs = {};
};

/// What that makes of one node. Its outputs are stacks, and so are some of its inputs; the items
/// share the rest. The slots are one item's.
struct Batch {
  struct Input {
    Slot slot;
    bool stacked;
  };

  Index count = 1;
  std::vector<Input> inputs = {};
  std::vector<Slot> outputs = {};

  /// The elements from one item's input to the next.
  Index stride(Index i) const { return count > 1 && inputs[i].stacked ? inputs[i].slot.size : 0; }
};

/// Runs one item's step for each in turn, which is right for any node.
Step in_turn(const Step& step, const Batch& batch, Backend& backend);

/// Copies around a step that takes a batch, but wants its operands laid out in another way.
class Relayout {
 public:
  Relayout(const Batch& batch, Backend& backend) : batch_(batch), backend_(backend) {}

  /// The step reads this view of an input.
  void input(Index i, const View& view);
  /// The step reads an input as a stack, even if it is shared.
  void stack(Index i);
  /// The step has a stack of [rows, ·] as [rows, items, ·].
  void interleave_input(Index i, Index rows);
  void interleave_output(Index i, Index rows);

  Step around(const Step& step) const;

 private:
  struct Copy {
    Index operand, offset;
    Step step;
  };

  Copy copy_of(Index operand, DType dtype, const View& view);

  const Batch& batch_;
  Backend& backend_;
  Layout layout_;
  std::vector<Copy> before_, after_;
};

}  // namespace matheron
