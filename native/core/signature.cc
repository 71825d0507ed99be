#include "core/signature.h"

#include "core/error.h"

namespace matheron {

Index volume(std::span<const Index> extents) {
  // Zeros are left out of the bound, so that every partial product is safe too.
  Index bound = 1;
  bool empty = false;
  for (const Index extent : extents) {
    empty = empty || extent == 0;
    if (extent == 0) continue;
    require(extent <= kMaxElements / bound, "a tensor of at most 2^44 elements");
    bound *= extent;
  }
  return empty ? 0 : bound;
}

Slot Signature::any_input() {
  require(inputs_left() > 0, "another input");
  return program_.slots[node_.inputs[inputs_read_++]];
}

std::vector<Slot> Signature::any_inputs(Index count) {
  require(count <= inputs_left(), "more inputs");
  std::vector<Slot> slots(count);
  for (Slot& slot : slots) slot = any_input();
  return slots;
}

void Signature::input(Slot expected) {
  require(any_input() == expected, "an input of the declared type and size");
}

Slot Signature::any_output() {
  require(outputs_read_ < std::ssize(node_.outputs), "another output");
  return program_.slots[node_.outputs[outputs_read_++]];
}

void Signature::output(Slot expected) {
  require(any_output() == expected, "an output of the declared type and size");
}

bool Signature::optional_output(Slot expected) {
  const Slot slot = any_output();
  require(slot == expected || slot.size == 0, "an empty output or one of the declared size");
  return slot.size > 0;
}

const Program& Signature::body(std::span<const Slot> parameters, Index& captured) {
  require(bodies_read_ < std::ssize(node_.bodies), "another body");
  const Program& body = node_.bodies[bodies_read_++];
  require(body.input_count >= std::ssize(parameters), "a body that takes the loop's values");
  captured = inputs_read_;
  for (Index i = 0; i < body.input_count; ++i) {
    const Slot given = i < std::ssize(parameters) ? parameters[i] : any_input();
    require(body.slots[i] == given, "a body whose inputs match the loop's");
  }
  return body;
}

void Signature::finish() const {
  require(exhausted() && inputs_left() == 0 && outputs_read_ == std::ssize(node_.outputs) &&
              bodies_read_ == std::ssize(node_.bodies),
          "no surplus attributes, operands or bodies");
}

}  // namespace matheron
