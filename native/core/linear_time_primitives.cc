#include "core/linear_time_primitives.h"

#include "core/error.h"
#include "core/signature.h"
#include "math/vecchia.h"

namespace matheron {
namespace {

Slot reals(Index size) { return {DType::kFloat64, size}; }
Slot integers(Index size) { return {DType::kInt32, size}; }

void check(const HostOperands& operands, Signature& node) {
  for (const Slot slot : operands.inputs) node.input(slot);
  for (const Slot slot : operands.outputs) node.output(slot);
}

TreeShape read_tree(Signature& node) {
  const TreeShape tree{node.integer(1, kMaxExtent), node.integer(1, 1 << 20), node.integer(0, 30)};
  require(Index{1} << tree.depth <= tree.n, "a point in every leaf");
  return tree;
}

std::vector<Slot> slots_of(const TreeShape& tree) {
  return {reals(volume({tree.n, tree.width})), integers(tree.n), integers(tree.n),
          reals(volume({tree.nodes(), tree.box()}))};
}

}  // namespace

Index Vecchia::slope_count() const {
  return volume({n, form.width + kRowSlopes}) + form.term_count + form.factor_count;
}

Vecchia Vecchia::read(Signature& node) {
  Vecchia op{read_form(node), node.extent(), node.extent(), node.integer(0, kMaxNeighbours), false};
  for (const Slot slot : {reals(volume({op.n, op.form.width})), reals(op.form.term_count),
                          reals(op.form.factor_count), reals(op.n), reals(op.n), integers(op.count),
                          integers(volume({op.count, op.neighbours}))}) {
    node.input(slot);
  }
  node.output(reals(1));
  op.slopes = node.optional_output(reals(op.slope_count()));
  node.output(reals(2 * op.count));
  return op;
}

NeighbourTree NeighbourTree::read(Signature& node) {
  NeighbourTree op{read_tree(node)};
  op.operands = {{slots_of(op.tree)[0]}, slots_of(op.tree)};
  check(op.operands, node);
  return op;
}

Nearest Nearest::read(Signature& node) {
  const Nearest op{read_tree(node), node.extent(), node.integer(1, kMaxExtent)};
  for (const Slot slot : slots_of(op.tree)) node.input(slot);
  node.input(reals(volume({op.queries, op.tree.width})));
  node.input(integers(op.queries));
  node.output(integers(volume({op.queries, op.count})));
  return op;
}

StateSpace StateSpace::read(Signature& node) {
  StateSpace op{node.choice(Kind::kJoint)};
  op.chains.resize(node.integer(1, kMaxStates));
  for (Chain& chain : op.chains) {
    chain = {node.integer(1, kMaxStates), node.integer(1, kMaxStates)};
    op.states += chain.order * chain.width;
    op.features += chain.width;
  }
  require(op.states <= kMaxStates, "at most 1,024 states");
  op.n = node.extent();
  op.m = node.extent();

  auto& [inputs, outputs] = op.operands;
  const Index chains = std::ssize(op.chains);
  const Slot start = reals(1 + op.half_mark());
  const Slot marks = reals(volume({op.stretches() + 1, 2, op.half_mark()}));
  inputs = {reals(chains), reals(op.states), reals(op.n), reals(volume({op.n, op.features})),
            reals(op.n),   reals(op.n)};
  if (op.kind == Kind::kDensity) {
    outputs = {reals(1)};
  } else if (op.kind == Kind::kSolve) {
    inputs.push_back(start);
    outputs = {reals(1), reals(4 * op.n), marks};
  } else {
    inputs.insert(inputs.end(), {start, marks, reals(op.m), reals(volume({op.m, op.features}))});
    outputs = {reals(2 * op.m)};
  }
  if (op.kind == Kind::kJoint) {
    outputs.insert(outputs.end(),
                   {integers(op.m), reals(volume({op.m, 2 + op.states, op.states}))});
  }
  check(op.operands, node);
  if (op.kind == Kind::kDensity) {
    const Slot slopes = reals(volume({op.n, 2 + op.features}) + op.states + chains);
    op.slopes = node.optional_output(slopes);
    if (op.slopes) outputs.push_back(slopes);
  }
  return op;
}

}  // namespace matheron
