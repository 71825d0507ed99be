#pragma once

#include <span>
#include <vector>

#include "core/types.h"

namespace matheron {

/// A flat array, written once. Shapes live in the attributes of the nodes that use it.
struct Slot {
  DType dtype;
  Index size;

  Index bytes() const { return size * width_of(dtype); }
  bool operator==(const Slot&) const = default;
};

struct Program;

struct Node {
  Index operation;             ///< A position in `operation_names()`.
  std::vector<Index> inputs;   ///< Slots.
  std::vector<Index> outputs;  ///< Slots; an optional result that is not wanted has size 0.
  std::vector<double> attributes;
  std::vector<Program> bodies;
};

/// A straight-line program. Its first `input_count` slots are its inputs, and its outputs are
/// distinct slots written by its nodes.
struct Program {
  std::vector<Slot> slots;
  Index input_count = 0;
  std::vector<Node> nodes;
  std::vector<Index> outputs;
};

/// Reads untrusted numbers in order, checking each against its range.
class WordReader {
 public:
  explicit WordReader(std::span<const double> words) : words_(words) {}

  double number();
  Index integer(Index min, Index max);
  Index extent() { return integer(0, kMaxExtent); }
  bool flag() { return integer(0, 1) == 1; }
  /// The length of a list whose items take at least a word each.
  Index count() { return integer(0, static_cast<Index>(words_.size())); }
  bool exhausted() const { return words_.empty(); }

  template <class Enum>
  Enum choice(Enum last) {
    return static_cast<Enum>(integer(0, static_cast<Index>(last)));
  }

 private:
  std::span<const double> words_;
};

/// Decodes the format that lib/tensor/compiler/encode.ts writes; a list is its length, then its
/// items:
///
///     program := list(slot) list(node) list(output)       the slots here are the inputs
///     node    := operation list(input) list(slot) list(attribute) list(program)
///     slot    := dtype size                               numbered in order of appearance
Program decode_program(std::span<const double> words);

}  // namespace matheron
