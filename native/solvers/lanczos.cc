// The Lanczos process with full reorthogonalisation: Q A Qᵀ = T for orthonormal rows Q.

#include <cmath>

#include "solvers/body.h"
#include "solvers/solvers.h"

namespace matheron {
namespace {

double norm_of(Backend& backend, Block row) {
  const Block column{row.dtype, row.data, row.columns, 1};
  double square = 0;
  backend.column_dots(column, column, std::span(&square, 1));
  return std::sqrt(square);
}

/// to ← factor·from, where `to` is zero.
void scale_into(Backend& backend, double factor, Block from, Block to) {
  const double one = 1;
  backend.combine_columns(std::span(&factor, 1), {from.dtype, from.data, from.columns, 1},
                          std::span(&one, 1), {to.dtype, to.data, to.columns, 1});
}

/// Removes from w its part in the span of `basis`, and returns its coordinate on the last row.
/// One pass of Gram-Schmidt loses orthogonality; two do not.
double orthogonalise(Backend& backend, Block basis, Block w, void* scratch) {
  const Block coordinates{w.dtype, scratch, basis.rows, 1};
  double last = 0;
  for (int pass = 0; pass < 2; ++pass) {
    backend.multiply(1, basis, false, w, true, 0, coordinates);
    backend.multiply(-1, coordinates, true, basis, false, 1, w);
    last += download_reals(backend, w.dtype, rows_of(coordinates, basis.rows - 1, 1).data, 1)[0];
  }
  return last;
}

}  // namespace

Step prepare_lanczos(Signature& node, Backend& backend) {
  const DType dtype = node.real();
  const Index n = node.extent();
  const Index steps = node.integer(0, n);
  const Slot vector{dtype, n};
  const Slot rows{dtype, volume({steps, n})};
  const Slot coefficients{DType::kFloat64, steps};
  node.input(vector);
  for (const Slot slot : {rows, coefficients, coefficients, Slot{DType::kInt32, 1}}) {
    node.output(slot);
  }
  const Body product(node, backend, {vector}, {vector});
  Layout layout;
  const Index next = layout.add(vector.bytes());
  const Index coordinates = layout.add(steps, width_of(dtype));
  const Index arena = layout.add(product.arena_bytes());

  const auto run = [=, &backend](const Frame& frame) {
    const Block basis{dtype, frame.out(0), steps, n};
    const Block w{dtype, frame.scratch(next), 1, n};
    backend.zero(basis.data, rows.bytes());
    backend.copy(w.data, frame.in(0), vector.bytes());

    std::vector<double> diagonal(steps);
    std::vector<double> off_diagonal(steps);
    double norm = norm_of(backend, w);
    double scale = 0;  // An estimate of |A|, against which w can vanish.
    std::int32_t taken = 0;
    for (; taken < steps && norm > 16 * epsilon_of(dtype) * scale; ++taken) {
      const Block q = rows_of(basis, taken, 1);
      scale_into(backend, 1 / norm, w, q);
      product.run(frame, {q.data}, {w.data}, frame.scratch(arena));
      diagonal[taken] =
          orthogonalise(backend, rows_of(basis, 0, taken + 1), w, frame.scratch(coordinates));
      off_diagonal[taken] = norm = norm_of(backend, w);
      scale = std::max(scale, std::abs(diagonal[taken]) + norm);
    }
    upload_all(backend, frame.out(1), diagonal);
    upload_all(backend, frame.out(2), off_diagonal);
    backend.upload(frame.out(3), &taken, sizeof taken);
  };
  return {run, layout.bytes(), work(steps) * (product.cost() + work(4, steps, n))};
}

}  // namespace matheron
