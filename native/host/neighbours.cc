// A k-d tree, the max-min order of Guinness, "Permutation and Grouping Methods for Sharpening
// Gaussian Process Approximations", and nearest neighbours among earlier points. In many dimensions
// a tree prunes little, so each search has a budget, past which its answer is approximate.

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "cpu/pool.h"
#include "host/steps.h"
#include "host/tree.h"

namespace matheron::host {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

using NewTree = Tree<double, std::int32_t>;
using Keyed = std::pair<double, std::int32_t>;

/// Puts a branch's points in the order that `arrange` gives their keys.
template <class Key, class Arrange>
void reorder(const NewTree& tree, Branch branch, const Key& key, const Arrange& arrange) {
  const Index count = branch.end - branch.begin;
  std::vector<Keyed> keys(count);
  for (std::int32_t k = 0; k < count; ++k) keys[k] = {key(branch.begin + k), k};
  arrange(keys);
  const auto permute = [&]<class T>(T* array, Index width) {
    T* const own = array + branch.begin * width;
    const std::vector<T> old(own, own + count * width);
    for (Index k = 0; k < count * width; k += width) {
      for (Index d = 0; d < width; ++d) own[k + d] = old[keys[k / width].second * width + d];
    }
  };
  permute(tree.points, tree.width);
  permute(tree.rows, 1);
  permute(tree.ranks, 1);
}

/// Finds a branch's box, and halves its points across the widest side.
void split(const NewTree& tree, Branch branch) {
  double* const low = tree.box_of(branch.node);
  double* const high = low + tree.width;
  Index widest = 0;
  for (Index d = 0; d < tree.width; ++d) {
    double least = kInfinity;
    double most = -kInfinity;
    for (Index i = branch.begin; i < branch.end; ++i) {
      least = std::min(least, tree.point(i)[d]);
      most = std::max(most, tree.point(i)[d]);
    }
    low[d] = least;
    high[d] = most;
    if (most - least > high[widest] - low[widest]) widest = d;
  }
  if (tree.is_leaf(branch)) return;
  reorder(
      tree, branch, [&](Index i) { return tree.point(i)[widest]; },
      [&](std::vector<Keyed>& keys) {
        std::ranges::nth_element(keys, keys.begin() + (branch.middle() - branch.begin));
      });
}

/// Each point's distance from those ranked so far, and the greatest of them under each node.
class MaxMin {
 public:
  explicit MaxMin(const NewTree& tree)
      : tree_(tree), gaps_(tree.n, kInfinity), widest_(tree.nodes(), kInfinity) {}

  void rank_all() {
    Index next = tree_.root().middle();
    for (std::int32_t rank = 0; rank < tree_.n; ++rank, next = farthest()) {
      tree_.ranks[next] = rank;
      gaps_[next] = -1;
      budget_ = budget_for(tree_.n / (rank + 1));
      approach(next, tree_.root());
      if (rank % 1024 == 0 || rank < 1024) cpu::checkpoint();
    }
  }

 private:
  Index farthest() const {
    Branch at = tree_.root();
    while (!tree_.is_leaf(at)) {
      at = widest_[at.left().node] >= widest_[at.right().node] ? at.left() : at.right();
    }
    return std::max_element(gaps_.begin() + at.begin, gaps_.begin() + at.end) - gaps_.begin();
  }

  /// Narrows the gaps to a point that has just been ranked, starting from its own leaf.
  void approach(Index ranked, Branch branch) {
    const double* const x = tree_.point(ranked);
    double& widest = widest_[branch.node];
    const bool inside = branch.begin <= ranked && ranked < branch.end;
    if (!inside && (budget_ <= 0 || tree_.distance(x, branch) >= widest)) return;
    if (tree_.is_leaf(branch)) {
      budget_ -= branch.end - branch.begin;
      double most = -1;
      for (Index i = branch.begin; i < branch.end; ++i) {
        gaps_[i] = std::min(gaps_[i], tree_.distance(x, i));
        most = std::max(most, gaps_[i]);
      }
      widest = most;
      return;
    }
    const bool leftwards = ranked < branch.middle();
    approach(ranked, leftwards ? branch.left() : branch.right());
    approach(ranked, leftwards ? branch.right() : branch.left());
    widest = std::max(widest_[branch.left().node], widest_[branch.right().node]);
  }

  const NewTree& tree_;
  std::vector<double> gaps_, widest_;
  Index budget_ = 0;
};

void build(const NewTree& tree, const double* points) {
  std::transform(points, points + tree.n * tree.width, tree.points,
                 [](double x) { return tame(x); });
  std::iota(tree.rows, tree.rows + tree.n, 0);
  std::fill_n(tree.ranks, tree.n, 0);
  std::vector<Branch> branches(tree.nodes(), tree.root());
  for (Index node = 0; node < tree.nodes() / 2; ++node) {
    for (const Branch child : {branches[node].left(), branches[node].right()})
      branches[child.node] = child;
  }
  const auto over_level = [&](Index level, const auto& visit) {
    const Index count = Index{1} << level;
    cpu::parallel_ranges(count, cpu::grain_for(tree.n / count * tree.width),
                         [&](Index begin, Index end) {
                           for (Index k = begin; k < end; ++k) visit(branches[count - 1 + k]);
                         });
  };
  for (Index level = 0; level <= tree.depth; ++level) {
    over_level(level, [&](Branch branch) { split(tree, branch); });
  }

  MaxMin(tree).rank_all();
  // A search of a leaf stops at its first point that is too late.
  over_level(tree.depth, [&](Branch leaf) {
    reorder(
        tree, leaf, [&](Index i) { return tree.ranks[i]; },
        [](std::vector<Keyed>& keys) { std::ranges::sort(keys); });
    tree.least_rank(leaf.node) = tree.ranks[leaf.begin];
  });
  for (Index node = tree.nodes() / 2 - 1; node >= 0; --node) {
    tree.least_rank(node) = std::min(tree.least_rank(2 * node + 1), tree.least_rank(2 * node + 2));
  }
}

/// Visits leaves nearest first: Beis and Lowe, "Shape Indexing Using Approximate Nearest-Neighbour
/// Search in High-Dimensional Spaces".
class Search {
 public:
  Search(const BuiltTree& tree, Index count) : tree_(tree), count_(count), x_(tree.width) {}

  void run(const double* query, std::int32_t limit, std::int32_t* out) {
    std::transform(query, query + tree_.width, x_.begin(), [](double x) { return tame(x); });
    limit_ = limit;
    budget_ = budget_for(count_);
    reach_ = kInfinity;
    found_.clear();
    waiting_.assign(1, {0, tree_.root()});
    while (!waiting_.empty() && waiting_.front().distance < reach_ && budget_ > 0) {
      std::ranges::pop_heap(waiting_, farther);
      const Branch next = waiting_.back().branch;
      waiting_.pop_back();
      descend(next);
    }
    trim();
    std::ranges::sort(found_);
    for (Index k = 0; k < count_; ++k)
      out[k] = k < std::ssize(found_) ? tree_.rows[found_[k].second] : -1;
  }

 private:
  struct Waiting {
    double distance;
    Branch branch;
  };

  static bool farther(const Waiting& a, const Waiting& b) { return a.distance > b.distance; }

  Waiting measure(Branch branch) const {
    const bool early = tree_.least_rank(branch.node) < limit_;
    return {early ? tree_.distance(x_.data(), branch) : kInfinity, branch};
  }

  void descend(Branch branch) {
    while (!tree_.is_leaf(branch)) {
      Waiting nearer = measure(branch.left());
      Waiting other = measure(branch.right());
      if (farther(nearer, other)) std::swap(nearer, other);
      if (!(nearer.distance < reach_)) return;
      if (other.distance < reach_) {
        waiting_.push_back(other);
        std::ranges::push_heap(waiting_, farther);
      }
      branch = nearer.branch;
    }
    for (Index i = branch.begin; i < branch.end && tree_.ranks[i] < limit_; ++i, --budget_) {
      const double distance = tree_.distance(x_.data(), i);
      if (distance < reach_) found_.emplace_back(distance, static_cast<std::int32_t>(i));
    }
    // Selecting now and then is quicker than a heap.
    if (std::ssize(found_) >= count_ + (reach_ == kInfinity ? 0 : count_ / 2)) trim();
  }

  void trim() {
    if (std::ssize(found_) < count_) return;
    std::ranges::nth_element(found_, found_.begin() + count_ - 1);
    found_.resize(count_);
    reach_ = found_.back().first;
  }

  const BuiltTree& tree_;
  Index count_;
  std::vector<double> x_;
  std::vector<Keyed> found_;
  std::vector<Waiting> waiting_;
  std::int32_t limit_ = 0;
  Index budget_ = 0;
  /// No point farther than this can be among the nearest.
  double reach_ = kInfinity;
};

}  // namespace

Step prepare(const NeighbourTree& op) {
  const auto run = [shape = op.tree](const Frame& frame) {
    build({shape, frame.out<double>(0), frame.out<std::int32_t>(1), frame.out<std::int32_t>(2),
           frame.out<double>(3)},
          frame.in<double>(0));
  };
  return {run, 0, work(budget_for(0), op.tree.n, op.tree.width)};
}

Step prepare(const Nearest& op) {
  const Index cost = budget_for(op.count) * op.tree.width;
  const auto run = [op, cost](const Frame& frame) {
    const BuiltTree tree{op.tree, frame.in<double>(0), frame.in<std::int32_t>(1),
                         frame.in<std::int32_t>(2), frame.in<double>(3)};
    cpu::parallel_ranges(op.queries, 16 * cpu::grain_for(cost), [&](Index begin, Index end) {
      Search search(tree, op.count);
      for (Index i = begin; i < end; ++i) {
        search.run(frame.in<double>(4) + i * tree.width, frame.in<std::int32_t>(5)[i],
                   frame.out<std::int32_t>(0) + i * op.count);
      }
    });
  };
  return {run, 0, work(op.queries, cost)};
}

}  // namespace matheron::host
