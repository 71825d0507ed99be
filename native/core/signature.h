#pragma once

#include <initializer_list>
#include <span>
#include <vector>

#include "core/batch.h"
#include "core/program.h"

namespace matheron {

/// The product of some extents, refused if it could overflow.
Index volume(std::span<const Index> extents);
inline Index volume(std::initializer_list<Index> extents) {
  return volume(std::span(extents.begin(), extents.size()));
}

/// Walks a node's attributes, inputs, outputs and bodies in order, checking each against what the
/// operation expects. An operation that has read its signature may trust its operands' sizes.
class Signature : public WordReader {
 public:
  Signature(const Program& program, const Node& node, const Batch& batch)
      : WordReader(node.attributes), program_(program), node_(node), batch_(batch) {}

  /// The items that the node is to take. Its step is run for each in turn, unless it says that it
  /// takes them all at once. Either way, everything else here is of one item.
  const Batch& batch() const { return batch_; }
  void take_batch() { batch_taken_ = true; }
  bool batch_taken() const { return batch_taken_; }

  DType dtype() { return choice(DType::kInt32); }
  DType real() { return choice(DType::kFloat64); }

  Slot any_input();
  std::vector<Slot> any_inputs(Index count);
  Index inputs_left() const { return std::ssize(node_.inputs) - inputs_read_; }
  void input(Slot expected);

  void output(Slot expected);
  /// Whether the program wants this result.
  bool optional_output(Slot expected);

  /// The next body, which takes `parameters` and then the values it captured. Those are the next
  /// inputs of the node, and `captured` is set to the position of the first.
  const Program& body(std::span<const Slot> parameters, Index& captured);

  /// Checks that nothing is left over.
  void finish() const;

 private:
  Slot any_output();

  const Program& program_;
  const Node& node_;
  const Batch& batch_;
  bool batch_taken_ = false;
  Index inputs_read_ = 0;
  Index outputs_read_ = 0;
  Index bodies_read_ = 0;
};

}  // namespace matheron
