#include "solvers/composer.h"

#include <algorithm>
#include <memory>

#include "core/executable.h"

namespace matheron {
namespace {

constexpr DType kReal = DType::kFloat64;

template <class Enum>
constexpr Index code(Enum value) {
  return static_cast<Index>(value);
}

View whole(const Shape& shape) {
  View view{shape, 0, Shape(shape.size(), 1)};
  for (Index k = std::ssize(shape) - 1; k > 0; --k) {
    view.strides[k - 1] = volume({view.strides[k], shape[k]});
  }
  return view;
}

/// Whether an array is its slot, in order. A view of part of a slot has a zero or a longer stride.
bool is_whole(const Array& a) {
  return a.view.offset == 0 && a.view.strides == whole(a.shape()).strides;
}

Array contiguous(const Array& a) { return is_whole(a) ? a : elementwise(Opcode::kCopy, {a}); }

Array broadcast(Array a, const Shape& shape) {
  const Index missing = std::ssize(shape) - std::ssize(a.shape());
  Shape strides(shape.size(), 0);
  for (Index k = missing; k < std::ssize(shape); ++k) {
    if (a.shape()[k - missing] == shape[k]) strides[k] = a.view.strides[k - missing];
  }
  a.view = {shape, a.view.offset, strides};
  return a;
}

void append(std::vector<Index>& words, const Shape& more) {
  words.insert(words.end(), more.begin(), more.end());
}

}  // namespace

Index Array::size() const { return volume(shape()); }

Array Array::reshape(const Shape& shape) const {
  return {composer, contiguous(*this).slot, whole(shape)};
}

Array Array::t() const {
  Array result = *this;
  for (Shape* list : {&result.view.shape, &result.view.strides}) {
    std::iter_swap(list->rbegin(), list->rbegin() + 1);
  }
  return result;
}

Array Array::diagonal() const {
  return {composer, slot, {{shape()[0]}, view.offset, {view.strides[0] + view.strides[1]}}};
}

Array Array::operator[](Index i) const {
  return {composer, slot, {{1}, view.offset + i * view.strides[0], {0}}};
}

Array Composer::input(const Shape& shape) {
  program_.slots.push_back({kReal, volume(shape)});
  return {this, program_.input_count++, whole(shape)};
}

Array Composer::constant(double value) {
  Array result =
      record(Elementwise::kName, {}, {code(kReal), 1, 1, 1, code(Opcode::kConstant)}, {1});
  program_.nodes.back().attributes.push_back(value);
  return result;
}

void Composer::output(const Array& array) {
  program_.outputs.push_back(elementwise(Opcode::kCopy, {array}).slot);
}

Array Composer::record(std::string_view operation, const std::vector<Array>& inputs,
                       const std::vector<Index>& attributes, const Shape& shape,
                       const std::vector<Slot>& further_outputs) {
  const auto named = [&](const Operation& candidate) { return candidate.name == operation; };
  const auto all = operations();
  Node node{std::find_if(all.begin(), all.end(), named) - all.begin(), {}, {}, {}, {}};
  for (const Index word : attributes) node.attributes.push_back(static_cast<double>(word));
  for (const Array& array : inputs) node.inputs.push_back(array.slot);
  const auto add = [&](Slot slot) {
    node.outputs.push_back(std::ssize(program_.slots));
    program_.slots.push_back(slot);
  };
  add({kReal, volume(shape)});
  std::for_each(further_outputs.begin(), further_outputs.end(), add);
  program_.nodes.push_back(node);
  return {this, node.outputs[0], whole(shape)};
}

Step Composer::prepare(Signature& node, Backend& backend) const {
  for (Index i = 0; i < program_.input_count; ++i) node.input(program_.slots[i]);
  for (const Index slot : program_.outputs) node.output(program_.slots[slot]);
  const auto steps = std::make_shared<const Executable>(program_, backend);
  return {[steps](const Frame& frame) { steps->run(frame.inputs, frame.outputs, frame.workspace); },
          steps->arena_bytes(), steps->cost()};
}

Array elementwise(Opcode opcode, const std::vector<Array>& operands) {
  Shape shape;
  for (const Array& operand : operands) {
    const Shape& own = operand.shape();
    if (own.size() > shape.size()) shape.insert(shape.begin(), own.size() - shape.size(), 1);
    std::transform(own.rbegin(), own.rend(), shape.rbegin(), shape.rbegin(),
                   [](Index a, Index b) { return std::max(a, b); });
  }
  std::vector<Index> words{code(kReal), std::ssize(shape)};
  append(words, shape);
  for (const Array& operand : operands) {
    words.push_back(operand.view.offset);
    append(words, broadcast(operand, shape).view.strides);
  }
  append(words, {1, code(opcode)});
  for (Index i = 0; i < std::ssize(operands); ++i) words.push_back(i);
  return operands[0].composer->record(Elementwise::kName, operands, words, shape);
}

Array sum(const Array& a, Axis axis) {
  return a.composer->record(
      Reduce::kName, {contiguous(a)},
      {code(kReal), code(Reduce::Kind::kSum), axis.outer, axis.length, axis.inner},
      {volume({axis.outer, axis.inner})});
}

Array matmul(const Array& a, const Array& b) {
  const auto flipped = [](const Array& side) { return !is_whole(side) && is_whole(side.t()); };
  const auto stored = [&](const Array& side) { return flipped(side) ? side : contiguous(side); };
  const bool batched = a.shape().size() == 3;
  Shape shape = a.shape();
  shape.back() = b.shape().back();
  return a.composer->record(
      Matmul::kName, {stored(a), stored(b)},
      {code(kReal), batched ? shape[0] : 1, shape.rbegin()[1], shape.back(), a.shape().back(),
       code(batched), code(flipped(a)), code(batched), code(flipped(b))},
      shape);
}

Array place(const Array& piece, const View& view, const Shape& shape) {
  std::vector<Index> words{code(kReal), volume(shape), std::ssize(view.shape)};
  append(words, view.shape);
  words.push_back(view.offset);
  append(words, view.strides);
  return piece.composer->record(Assemble::kName, {contiguous(broadcast(piece, view.shape))}, words,
                                shape);
}

Factored::Factored(const Array& matrix)
    : root_(matrix.composer->record(Cholesky::kName, {contiguous(matrix)},
                                    {code(kReal), 1, matrix.shape()[0], 0}, matrix.shape(),
                                    {{DType::kInt32, 1}, {kReal, 1}})) {}

Array Factored::substitute(const Array& b, bool transposed) const {
  return b.composer->record(TriangularSolve::kName, {root_, contiguous(b)},
                            {code(kReal), 1, b.shape()[0], b.shape()[1], code(transposed)},
                            b.shape());
}

Array Factored::solve(const Array& b) const { return substitute(substitute(b, false), true); }

Array Factored::inverse() const {
  const Array half = substitute(diag(root_.composer->constant(1), root_.shape()[0]), false);
  return matmul(half.t(), half);
}

Array Factored::log_determinant() const { return 2 * sum(log(root_.diagonal())); }

}  // namespace matheron
