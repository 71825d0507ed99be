#pragma once

#include <algorithm>
#include <cmath>

#include "core/linear_time_primitives.h"
#include "math/inline.h"

// The k-d tree that the host builds, and that either back end searches.

namespace matheron::host {

/// The points that a search for `count` of them may measure.
constexpr Index budget_for(Index count) { return 2048 + 16 * count; }

/// Within what a comparison can order, and a distance can hold.
MATHERON_INLINE double tame(double x) { return std::isnan(x) ? 0 : std::clamp(x, -1e100, 1e100); }

/// A node and its points.
struct Branch {
  Index node, begin, end;

  constexpr Index middle() const { return begin + (end - begin) / 2; }
  constexpr Branch left() const { return {2 * node + 1, begin, middle()}; }
  constexpr Branch right() const { return {2 * node + 2, middle(), end}; }
};

/// With `const` types, it is only searched.
template <class Real, class Integer>
struct Tree : TreeShape {
  Real* points;
  Integer* rows;
  Integer* ranks;
  Real* boxes;

  constexpr Branch root() const { return {0, 0, n}; }
  constexpr bool is_leaf(Branch branch) const { return branch.node >= nodes() / 2; }
  constexpr Real* point(Index i) const { return points + i * width; }
  constexpr Real* box_of(Index node) const { return boxes + node * box(); }
  constexpr Real& least_rank(Index node) const { return box_of(node)[2 * width]; }

  /// Distances are squared.
  constexpr double distance(const double* x, Index i) const {
    const double* const other = point(i);
    double sum = 0;
    for (Index d = 0; d < width; ++d) sum += (x[d] - other[d]) * (x[d] - other[d]);
    return sum;
  }

  constexpr double distance(const double* x, Branch branch) const {
    const double* const low = box_of(branch.node);
    double sum = 0;
    for (Index d = 0; d < width; ++d) {
      const double outside = std::max({low[d] - x[d], x[d] - low[width + d], 0.0});
      sum += outside * outside;
    }
    return sum;
  }
};

using BuiltTree = Tree<const double, const std::int32_t>;

}  // namespace matheron::host
