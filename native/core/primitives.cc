#include "core/primitives.h"

#include "core/error.h"
#include "core/signature.h"

namespace matheron {
namespace {

std::vector<Index> read_shape(Signature& node) {
  std::vector<Index> shape(node.integer(1, View::kMaxRank));
  for (Index& extent : shape) extent = node.integer(0, kMaxElements);
  return shape;
}

/// A view of the given shape that stays within `size` elements.
View read_view(Signature& node, const std::vector<Index>& shape, Index size) {
  View view{shape, node.integer(0, kMaxElements), {}};
  Index last = view.offset;
  for (const Index extent : shape) {
    view.strides.push_back(node.integer(0, kMaxElements));
    if (extent > 0) last += volume({extent - 1, view.strides.back()});
  }
  require(volume(shape) == 0 || last < size, "a view within its array");
  return view;
}

Axis read_axis(Signature& node) {
  return {node.integer(0, kMaxElements), node.integer(0, kMaxElements),
          node.integer(0, kMaxElements)};
}

/// The slots of U, V, the weights and the shapes, which are also those of their derivatives.
std::vector<Slot> slots_of(const KernelPairs& pairs) {
  return {{pairs.dtype, volume({pairs.batch, pairs.n, pairs.form.width})},
          {pairs.dtype, volume({pairs.batch, pairs.m, pairs.form.width})},
          {pairs.dtype, pairs.form.term_count},
          {pairs.dtype, pairs.form.factor_count}};
}

KernelPairs read_pairs(Signature& node) {
  const KernelPairs pairs{node.real(),   read_form(node), node.extent(),
                          node.extent(), node.extent(),   node.flag()};
  require(!pairs.symmetric || pairs.n == pairs.m, "a square symmetric kernel");
  for (const Slot slot : slots_of(pairs)) node.input(slot);
  return pairs;
}

}  // namespace

KernelForm read_form(Signature& node) {
  const auto small = [&](Index min, Index max) { return static_cast<int>(node.integer(min, max)); };
  KernelForm form{};
  form.width = small(0, 1 << 20);
  form.factor_count = small(0, KernelForm::kMaxFactors);
  for (KernelFactor& factor : std::span(form.factors, form.factor_count)) {
    factor.profile = node.choice(Profile::kPower);
    factor.begin = small(0, form.width);
    factor.end = small(factor.begin, form.width);
    factor.degree = small(1, 64);
  }
  form.term_count = small(0, KernelForm::kMaxTerms);
  for (std::uint32_t& term : std::span(form.terms, form.term_count)) {
    term = static_cast<std::uint32_t>(node.integer(0, (Index{1} << form.factor_count) - 1));
  }
  return form;
}

View simplify(const View& view) {
  View simple{{}, view.offset, {}};
  for (std::size_t axis = 0; axis < view.shape.size(); ++axis) {
    const Index extent = view.shape[axis];
    const Index stride = view.strides[axis];
    if (extent == 1) continue;
    if (!simple.shape.empty() && simple.strides.back() == stride * extent) {
      simple.shape.back() *= extent;
      simple.strides.back() = stride;
    } else {
      simple.shape.push_back(extent);
      simple.strides.push_back(stride);
    }
  }
  return simple.shape.empty() ? View{{1}, view.offset, {0}} : simple;
}

Elementwise Elementwise::read(Signature& node) {
  Elementwise op{node.dtype(), 0, {}, {}};
  const std::vector<Index> shape = read_shape(node);
  op.size = volume(shape);
  while (node.inputs_left() > 0) {
    const Slot slot = node.any_input();
    op.operands.push_back({slot.dtype, read_view(node, shape, slot.size)});
  }
  Index registers = std::ssize(op.operands);
  op.instructions.resize(node.integer(1, kMaxRegisters - registers));
  for (Instruction& instruction : op.instructions) {
    instruction.opcode = node.choice(Opcode::kWhere);
    if (instruction.opcode == Opcode::kConstant) instruction.constant = node.number();
    for (Index& source : std::span(instruction.registers, arity_of(instruction.opcode))) {
      source = node.integer(0, registers - 1);
    }
    ++registers;
  }
  node.output({op.dtype, op.size});
  return op;
}

std::vector<Index> Elementwise::read_in_order() const {
  std::vector<Index> found;
  for (Index i = 0; i < std::ssize(operands); ++i) {
    const View view = simplify(operands[i].view);
    if (view.offset == 0 && view.strides == std::vector<Index>{1}) found.push_back(i);
  }
  return found;
}

Assemble Assemble::read(Signature& node) {
  Assemble op{node.dtype(), node.integer(0, kMaxElements), {}};
  while (node.inputs_left() > 0) {
    op.pieces.push_back(read_view(node, read_shape(node), op.size));
    node.input({op.dtype, volume(op.pieces.back().shape)});
  }
  node.output({op.dtype, op.size});
  return op;
}

Reduce Reduce::read(Signature& node) {
  const Reduce op{node.real(), node.choice(Kind::kArgmax), read_axis(node)};
  const auto [outer, length, inner] = op.axis;
  require(op.kind == Kind::kSum || (length > 0 && length <= kMaxExtent), "an axis to search");
  node.input({op.dtype, volume({outer, length, inner})});
  node.output({op.kind == Kind::kArgmax ? DType::kInt32 : op.dtype, volume({outer, inner})});
  return op;
}

Gather Gather::read(Signature& node) {
  const Gather op{node.dtype(), node.flag(), read_axis(node), node.integer(0, kMaxElements)};
  require(!op.adjoint || op.dtype != DType::kInt32, "floating-point values to sum");
  const Slot whole{op.dtype, volume({op.axis.outer, op.axis.length, op.axis.inner})};
  const Slot picked{op.dtype, volume({op.axis.outer, op.count, op.axis.inner})};
  node.input(op.adjoint ? picked : whole);
  node.input({DType::kInt32, op.count});
  node.output(op.adjoint ? whole : picked);
  return op;
}

SparseProduct SparseProduct::read(Signature& node) {
  const SparseProduct op{node.real(),   node.choice(Result::kY), node.extent(),
                         node.extent(), node.extent(),           node.extent()};
  const Index sizes[] = {volume({op.rows, op.entries}), volume({op.columns, op.width}),
                         volume({op.rows, op.width})};
  const auto result = static_cast<Index>(op.result);
  node.input({DType::kInt32, sizes[0]});
  for (Index i = 0; i < 3; ++i) {
    if (i != result) node.input({op.dtype, sizes[i]});
  }
  node.output({op.dtype, sizes[result]});
  return op;
}

Random Random::read(Signature& node) {
  const Random op{node.dtype(), node.choice(Kind::kNormal), node.integer(0, kMaxElements)};
  require((op.kind == Kind::kBits) == (op.dtype == DType::kInt32), "int32 for random bits alone");
  node.input({DType::kInt32, 2});
  node.input({DType::kInt32, 1});
  node.output({op.dtype, op.size});
  return op;
}

Matmul Matmul::read(Signature& node) {
  const Matmul op{node.real(),
                  node.extent(),
                  node.extent(),
                  node.extent(),
                  node.extent(),
                  {node.flag(), node.flag()},
                  {node.flag(), node.flag()}};
  node.input({op.dtype, volume({op.a.batched ? op.batch : 1, op.m, op.k})});
  node.input({op.dtype, volume({op.b.batched ? op.batch : 1, op.k, op.n})});
  node.output({op.dtype, volume({op.batch, op.m, op.n})});
  return op;
}

Cholesky Cholesky::read(Signature& node) {
  const Cholesky op{node.real(), node.extent(), node.extent(), node.flag()};
  const Slot matrices{op.dtype, volume({op.batch, op.n, op.n})};
  node.input(matrices);
  node.output(matrices);
  node.output({DType::kInt32, op.batch});
  node.output({op.dtype, op.batch});
  return op;
}

TriangularSolve TriangularSolve::read(Signature& node) {
  const TriangularSolve op{node.real(), node.extent(), node.extent(), node.extent(), node.flag()};
  const Slot columns{op.dtype, volume({op.batch, op.n, op.columns})};
  node.input({op.dtype, volume({op.batch, op.n, op.n})});
  node.input(columns);
  node.output(columns);
  return op;
}

GaussianLogDensity GaussianLogDensity::read(Signature& node) {
  GaussianLogDensity op{node.real(), node.extent(), node.extent(), node.extent(), false};
  require(op.n > 0 && op.columns > 0, "at least one row and one column");
  const Slot matrices{op.dtype, volume({op.batch, op.n, op.n})};
  const Slot columns{op.dtype, volume({op.batch, op.n, op.columns})};
  node.input(matrices);
  node.input({op.dtype, volume({op.batch, op.n})});
  node.input(columns);
  node.output({op.dtype, op.batch});
  node.output(columns);
  op.gradient = node.optional_output(matrices);
  node.output({op.dtype, op.batch});
  return op;
}

Eigendecomposition Eigendecomposition::read(Signature& node) {
  // LAPACK counts its workspace of 2n² in 32 bits.
  const Eigendecomposition op{node.real(), node.extent(), node.integer(0, 32000)};
  const Slot matrices{op.dtype, volume({op.batch, op.n, op.n})};
  node.input(matrices);
  node.output({op.dtype, volume({op.batch, op.n})});
  node.output(matrices);
  return op;
}

Orthonormalise Orthonormalise::read(Signature& node) {
  const Orthonormalise op{node.real(), node.extent(), node.integer(0, 1 << 20), node.extent()};
  require(op.rows <= op.n, "no more rows than columns");
  const Slot matrices{op.dtype, volume({op.batch, op.rows, op.n})};
  node.input(matrices);
  node.output(matrices);
  return op;
}

Fourier Fourier::read(Signature& node) {
  const Fourier op{node.real(), node.flag(), read_axis(node)};
  const auto [outer, length, inner] = op.axis;
  require(length > 0 && length <= Index{1} << 26 && (length & (length - 1)) == 0,
          "a length that is a power of two, up to 2^26");
  const Slot part{op.dtype, volume({outer, length, inner})};
  for (int i = 0; i < 2; ++i) {
    node.input(part);
    node.output(part);
  }
  return op;
}

LogQuadrature LogQuadrature::read(Signature& node) {
  const LogQuadrature op{node.extent(), node.extent()};
  const Slot coefficients{DType::kFloat64, volume({op.count, op.capacity})};
  node.input(coefficients);
  node.input(coefficients);
  node.input({DType::kInt32, op.count});
  node.output({DType::kFloat64, op.count});
  return op;
}

KernelMatrix KernelMatrix::read(Signature& node) {
  const KernelPairs pairs = read_pairs(node);
  node.output({pairs.dtype, volume({pairs.batch, pairs.n, pairs.m})});
  return {pairs};
}

KernelProduct KernelProduct::read(Signature& node) {
  const KernelPairs pairs = read_pairs(node);
  const Index columns = node.integer(0, 1 << 24);
  node.input({pairs.dtype, volume({pairs.batch, pairs.m, columns})});
  node.output({pairs.dtype, volume({pairs.batch, pairs.n, columns})});
  return {pairs, columns};
}

KernelGradient KernelGradient::read(Signature& node) {
  const KernelPairs pairs = read_pairs(node);
  const KernelGradient op{pairs, node.flag(), node.integer(0, 1 << 24)};
  if (op.factored) {
    node.input({pairs.dtype, volume({pairs.batch, pairs.n, op.rank})});
    node.input({pairs.dtype, volume({pairs.batch, pairs.m, op.rank})});
  } else {
    require(op.rank == 0, "no rank for a dense cotangent");
    node.input({pairs.dtype, volume({pairs.batch, pairs.n, pairs.m})});
  }
  for (const Slot slot : slots_of(pairs)) node.output(slot);
  return op;
}

}  // namespace matheron
