#pragma once

#include <string_view>
#include <vector>

#include "core/backend.h"
#include "core/program.h"

// Float64 array algebra that records the back end's primitives instead of running them. A solver
// written with it reads like its equations, runs on any device, and never waits for the host.

namespace matheron {

using Shape = std::vector<Index>;
class Composer;

/// A view of an input, or of a recorded result. A scalar has shape {1}.
struct Array {
  Composer* composer;
  Index slot;
  View view;

  const Shape& shape() const { return view.shape; }
  Index size() const;

  /// These copy nothing, except to reshape a view that is not contiguous.
  Array reshape(const Shape& shape) const;
  /// The last two axes swapped.
  Array t() const;
  Array diagonal() const;
  /// Element i of a vector, as a scalar.
  Array operator[](Index i) const;
};

class Composer {
 public:
  Composer() = default;
  Composer(const Composer&) = delete;
  Composer& operator=(const Composer&) = delete;

  /// The next input. All are declared before anything is computed.
  Array input(const Shape& shape);
  Array constant(double value);
  /// Makes an array the next output.
  void output(const Array& array);

  /// Records a node, and returns its first result. The attributes are those that `read` takes.
  Array record(std::string_view operation, const std::vector<Array>& inputs,
               const std::vector<Index>& attributes, const Shape& shape,
               const std::vector<Slot>& further_outputs = {});

  /// Checks the operands of `node` against the inputs and outputs, and makes the whole one step.
  Step prepare(Signature& node, Backend& backend) const;

 private:
  Program program_;
};

/// An operation on arrays that broadcast as NumPy's do.
Array elementwise(Opcode opcode, const std::vector<Array>& operands);

inline Array operator+(const Array& a, const Array& b) { return elementwise(Opcode::kAdd, {a, b}); }
inline Array operator-(const Array& a, const Array& b) { return elementwise(Opcode::kSub, {a, b}); }
inline Array operator*(const Array& a, const Array& b) { return elementwise(Opcode::kMul, {a, b}); }
inline Array operator/(const Array& a, const Array& b) { return elementwise(Opcode::kDiv, {a, b}); }
inline Array operator*(double a, const Array& b) { return b.composer->constant(a) * b; }
inline Array operator-(const Array& a, double b) { return a - a.composer->constant(b); }
inline Array log(const Array& a) { return elementwise(Opcode::kLog, {a}); }

/// The sum over the middle axis of the array seen as `axis`, flat.
Array sum(const Array& a, Axis axis);
inline Array sum(const Array& a) { return sum(a, {1, a.size(), 1}); }
inline Array dot(const Array& a, const Array& b) { return sum(a * b); }
inline Array trace(const Array& a) { return sum(a.diagonal()); }

/// Matrices, or batches of them of one length.
Array matmul(const Array& a, const Array& b);
/// Zeros of this shape, but for a piece broadcast over a view of them.
Array place(const Array& piece, const View& view, const Shape& shape);
/// The n × n matrix with a vector, or a scalar, on its diagonal.
inline Array diag(const Array& a, Index n) { return place(a, {{n}, 0, {n + 1}}, {n, n}); }

/// A positive definite matrix, by its Cholesky factor. If there is none, every result is NaN.
class Factored {
 public:
  explicit Factored(const Array& matrix);

  Array solve(const Array& b) const;
  Array inverse() const;
  Array log_determinant() const;

 private:
  Array substitute(const Array& b, bool transposed) const;

  Array root_;
};

}  // namespace matheron
