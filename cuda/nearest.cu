// A thread takes a query, and visits leaves nearest first, within the budget that the host has. The
// heaps of a round of queries are interleaved, so that neighbouring threads read neighbouring
// items.

#include "cuda/launch.cuh"
#include "cuda/steps.h"
#include "host/tree.h"

namespace matheron::cuda {
namespace {

using host::Branch;

/// The most items in a round's heaps, unless one warp needs more.
constexpr Index kRoundItems = Index{1} << 25;

/// A point or a node.
struct Item {
  double key;
  Index number;

  __device__ bool operator<(Item other) const {
    return key < other.key || (key == other.key && number < other.number);
  }
};

/// A binary heap with its greatest item on top.
struct Heap {
  Item* items;
  Index stride, capacity, size = 0;

  __device__ Item& operator[](Index i) const { return items[i * stride]; }

  /// If it is full, the item takes the last place or is dropped, whichever keeps the greater.
  __device__ void push(Item item) {
    if (size == capacity && item < (*this)[size - 1]) return;
    Index i = size < capacity ? size++ : size - 1;
    for (; i > 0 && (*this)[(i - 1) / 2] < item; i = (i - 1) / 2) (*this)[i] = (*this)[(i - 1) / 2];
    (*this)[i] = item;
  }

  __device__ Item pop() {
    const Item top = (*this)[0];
    const Item last = (*this)[--size];
    Index i = 0;
    for (Index child = 1; child < size; i = child, child = 2 * i + 1) {
      if (child + 1 < size && (*this)[child] < (*this)[child + 1]) ++child;
      if (!(last < (*this)[child])) break;
      (*this)[i] = (*this)[child];
    }
    (*this)[i] = last;
    return top;
  }
};

struct Round {
  host::BuiltTree tree;
  const double* queries;
  const std::int32_t* limits;
  std::int32_t* out;
  Item* heaps;
  Index count, most_waiting, stride, first;

  /// The bits of node + 1, after the highest, are the turns from the root.
  __device__ Branch branch_of(Index node) const {
    Index bit = 1;
    while (2 * bit <= node + 1) bit *= 2;
    Branch branch = tree.root();
    while ((bit /= 2) > 0) branch = ((node + 1) & bit) != 0 ? branch.right() : branch.left();
    return branch;
  }

  __device__ void operator()(Index k) const {
    const double* const x = queries + (first + k) * tree.width;
    const std::int32_t limit = limits[first + k];
    Heap found{heaps + k, stride, count};
    // Its keys are negated, so that the nearest is on top.
    Heap waiting{heaps + count * stride + k, stride, most_waiting};
    const auto within_reach = [&](double distance) {
      return distance < (found.size < count ? HUGE_VAL : found[0].key);
    };
    const auto measure = [&](Branch branch) {
      return tree.least_rank(branch.node) < limit ? tree.distance(x, branch) : HUGE_VAL;
    };

    Index budget = host::budget_for(count);
    waiting.push({0, 0});
    while (waiting.size > 0 && budget > 0 && within_reach(-waiting[0].key)) {
      Branch branch = branch_of(waiting.pop().number);
      bool near = true;
      while (near && !tree.is_leaf(branch)) {
        const double left = measure(branch.left());
        const double right = measure(branch.right());
        const Item other{-std::max(left, right), 2 * branch.node + (left > right ? 1 : 2)};
        if (within_reach(-other.key)) waiting.push(other);
        near = within_reach(std::min(left, right));
        branch = left > right ? branch.right() : branch.left();
      }
      for (Index i = branch.begin; near && i < branch.end && tree.ranks[i] < limit; ++i, --budget) {
        const double distance = tree.distance(x, i);
        if (!within_reach(distance)) continue;
        if (found.size == count) found.pop();
        found.push({distance, i});
      }
    }
    for (Index place = count - 1; place >= 0; --place) {
      out[(first + k) * count + place] = place < found.size ? tree.rows[found.pop().number] : -1;
    }
  }
};

void tame_all(const double* from, Index count, double* to) {
  for_each(count, [=] __device__(Index i) { to[i] = host::tame(from[i]); });
}

}  // namespace

Step prepare(const Nearest& op) {
  // A search that has more branches waiting than this has too small a budget to reach them all.
  const Index most_waiting = std::min(op.tree.nodes(), host::budget_for(op.count) / 4);
  const Index each = op.count + most_waiting;
  const Index stride = round_up(std::min(op.queries, ceil_div(kRoundItems, each)), kWarp);
  Layout layout;
  const Index heaps = layout.add(stride, each * Index{sizeof(Item)});
  const Index tamed = layout.add(op.queries * op.tree.width, sizeof(double));
  const auto run = [=](const Frame& frame) {
    const host::BuiltTree tree{op.tree, frame.in<double>(0), frame.in<std::int32_t>(1),
                               frame.in<std::int32_t>(2), frame.in<double>(3)};
    auto* const queries = frame.scratch<double>(tamed);
    tame_all(frame.in<double>(4), op.queries * op.tree.width, queries);
    for (Index first = 0; first < op.queries; first += stride) {
      for_each(std::min(stride, op.queries - first),
               Round{tree, queries, frame.in<std::int32_t>(5), frame.out<std::int32_t>(0),
                     frame.scratch<Item>(heaps), op.count, most_waiting, stride, first});
      checkpoint();
    }
  };
  return {run, layout.bytes(), work(op.queries, host::budget_for(op.count), op.tree.width)};
}

}  // namespace matheron::cuda
