// The primitives that take a batch of a map's items at once. Most have an outermost axis already,
// which the items lengthen. Any other is run for each item in turn.

#include <algorithm>

#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

using Made = std::optional<Step>;

/// A view of one item's array, extended over arrays that are `stride` apart.
View over_items(const View& view, Index count, Index stride) {
  View all = view;
  all.shape.insert(all.shape.begin(), count);
  all.strides.insert(all.strides.begin(), stride);
  return simplify(all);
}

bool fits(const View& view) { return std::ssize(view.shape) <= View::kMaxRank; }

class Together {
 public:
  Together(const Batch& batch, Backend& backend)
      : batch_(batch), count_(batch.count), relayout_(batch, backend) {}

  template <class Op>
  Made operator()(const Op& /*op*/) {
    return std::nullopt;
  }

  Made operator()(Elementwise op) {
    for (Index i = 0; i < std::ssize(op.operands); ++i) {
      View& view = op.operands[i].view;
      view = over_items(view, count_, batch_.stride(i));
      if (!fits(view)) return std::nullopt;
    }
    op.size *= count_;
    return prepare(op, count_);
  }

  Made operator()(Assemble op) {
    for (View& view : op.pieces) view = over_items(view, count_, op.size);
    if (!std::ranges::all_of(op.pieces, fits)) return std::nullopt;
    op.size *= count_;
    return on_stacks(prepare(op));
  }

  Made operator()(Reduce op) { return lengthened(op, op.axis.outer); }
  Made operator()(Fourier op) { return lengthened(op, op.axis.outer); }
  Made operator()(Select op) { return lengthened(op, op.rows); }
  Made operator()(Pooling op) { return lengthened(op, op.windows.batch); }
  Made operator()(Cholesky op) { return lengthened(op, op.batch); }
  Made operator()(GaussianLogDensity op) { return lengthened(op, op.batch); }
  Made operator()(Eigendecomposition op) { return lengthened(op, op.batch); }
  Made operator()(Orthonormalise op) { return lengthened(op, op.batch); }

  Made operator()(const Gather& op) { return prepare(op, batch_); }
  Made operator()(const Random& op) { return prepare(op, batch_); }

  Made operator()(const KernelMatrix& op) { return on_stacks(prepare(op, count_)); }
  Made operator()(const KernelProduct& op) { return on_stacks(prepare(op, count_)); }
  Made operator()(const KernelGradient& op) { return on_stacks(prepare(op, count_)); }
  Made operator()(const Convolution& op) {
    return fits_in_a_slab(op) ? on_stacks(prepare(op, count_)) : std::nullopt;
  }

  /// In a shared tree, the items are more queries of one search.
  Made operator()(Nearest op) {
    constexpr Index kTreeInputs = 4;
    const auto tree = std::span(batch_.inputs).first(kTreeInputs);
    if (std::ranges::any_of(tree, &Batch::Input::stacked)) return std::nullopt;
    op.queries *= count_;
    return on_stacks(prepare(op), kTreeInputs);
  }

  /// cuBLAS takes one matrix, or one for each product. A side that is neither is spread.
  Made operator()(Matmul op) {
    for (const Index i : {0, 1}) {
      bool& batched = (i == 0 ? op.a : op.b).batched;
      const bool stacked = batch_.inputs[i].stacked;
      if (op.batch != 1 && batched != stacked) {
        const Index size = op.k * (i == 0 ? op.m : op.n);
        relayout_.input(i,
                        {{count_, op.batch, size}, 0, {batch_.stride(i), batched ? size : 0, 1}});
      }
      batched = stacked || (batched && op.batch != 1);
    }
    op.batch *= count_;
    return relayout_.around(prepare(op));
  }

  /// With a shared factor, the items are more columns of one solve.
  Made operator()(TriangularSolve op) {
    const Index rows = op.batch * op.n;
    if (batch_.inputs[0].stacked || !batch_.inputs[1].stacked || rows == 0) {
      return lengthened(op, op.batch);
    }
    op.columns *= count_;
    if (op.columns > kMaxExtent) return std::nullopt;
    relayout_.interleave_input(1, rows);
    relayout_.interleave_output(0, rows);
    return relayout_.around(prepare(op));
  }

 private:
  /// For a step that takes its inputs from `first` on as stacks.
  Made on_stacks(const Step& step, Index first = 0) {
    for (Index i = first; i < std::ssize(batch_.inputs); ++i) relayout_.stack(i);
    return relayout_.around(step);
  }

  /// `outermost` is a member of `op`.
  template <class Op>
  Made lengthened(Op& op, Index& outermost) {
    outermost *= count_;
    return on_stacks(prepare(op));
  }

  const Batch& batch_;
  Index count_;
  Relayout relayout_;
};

}  // namespace

std::optional<Step> prepare_batch(const Primitive& primitive, const Batch& batch,
                                  Backend& backend) {
  return std::visit(Together(batch, backend), primitive);
}

}  // namespace matheron::cuda
