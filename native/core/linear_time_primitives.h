#pragma once

#include "core/primitives.h"
#include "core/program.h"

// The primitives of the linear-time solvers, described as in primitives.h. All are in float64.

namespace matheron {

/// Σ log p(y_i | y at i's neighbours), under a kernel plus noise: Vecchia, "Estimation and Model
/// Identification for Continuous Spatial Processes".
///
/// Features [n, width], the weights and shapes, noise [n], y [n], the int32 rows i [count] and
/// their neighbours [count, neighbours], where a negative one is none → the sum; optionally its
/// derivatives, [n, width + kRowSlopes] and then those by the weights and the shapes; and each
/// row's reciprocal deviation and standardised error, [count, 2].
struct Vecchia {
  static constexpr std::string_view kName = "vecchia";
  static constexpr Index kMaxNeighbours = 2048;

  KernelForm form;
  Index n, count, neighbours;
  bool slopes;

  /// How many numbers the derivatives have.
  Index slope_count() const;

  static Vecchia read(Signature& node);
};

/// The slots of a primitive that runs on the host, for a device to copy to it and back.
struct HostOperands {
  std::vector<Slot> inputs, outputs;
};

/// A k-d tree whose node k has the children 2k + 1 and 2k + 2, which halve its points.
struct TreeShape {
  Index n, width, depth;

  constexpr Index nodes() const { return (Index{2} << depth) - 1; }
  /// A node's least and greatest coordinates, then its least rank.
  constexpr Index box() const { return 2 * width + 1; }
};

/// Points [n, width] → a tree: the points in its order, their int32 rows [n] and max-min ranks [n],
/// and the boxes [nodes, box]. The point of each rank is the farthest from those before it.
struct NeighbourTree {
  static constexpr std::string_view kName = "neighbourTree";

  TreeShape tree;
  HostOperands operands = {};

  static NeighbourTree read(Signature& node);
};

/// A tree, queries [queries, width] and int32 limits [queries] → the rows [queries, count] of the
/// nearest points whose ranks are under the limit, nearest first, and -1 if there are too few.
struct Nearest {
  static constexpr std::string_view kName = "nearest";

  TreeShape tree;
  Index queries, count;

  static Nearest read(Signature& node);
};

/// A term φ(t)ᵀφ(t′) of a kernel with `width` features, each times its own polynomial of this
/// `order` in x = rate·|t - t′|, times e^-x. It has order × width states, one power after another.
struct Chain {
  Index order, width;
};

/// Inference for a sum of chains plus noise, in one pass each way. The first inputs are the rates
/// [chains], the coefficients of x^k/k! [states], the ascending times [n], the features [n,
/// features], the noise [n] and y [n]. A row with infinite noise is not observed.
///
/// A mark is what the rows before a multiple of kStretch say of the state, then those from it on.
/// Each half is a vector and a matrix. A start is a time and the first half of a mark.
struct StateSpace {
  static constexpr std::string_view kName = "stateSpace";
  static constexpr Index kStretch = 256;
  static constexpr Index kMaxStates = 1024;

  enum class Kind : std::uint8_t {
    /// → the log-density and, optionally: A⁻¹y [n], the diagonal of A⁻¹ [n], and the derivatives
    /// by the features through later rows [n, features], by the coefficients and by the rates.
    kDensity,
    /// A start → the log-density; A⁻¹y, the diagonal of A⁻¹, and each row's error and latent
    /// variance given the earlier ones, [4, n]; and the marks. In the first two, a row that is not
    /// observed has its posterior mean and variance.
    kSolve,
    /// A start, the marks, times [m] and features [m, features] → the means and variances [2, m].
    kPredict,
    /// The same, then the int32 order of the times [m], and in that order the links [m, 2 + states,
    /// states]: c, e and T, such that the covariance of points a < b is e_b·(c_a T_(a+1) … T_b).
    kJoint,
  };

  Kind kind;
  std::vector<Chain> chains = {};
  Index states = 0, features = 0, n = 0, m = 0;
  bool slopes = false;
  HostOperands operands = {};

  constexpr Index half_mark() const { return states * (1 + states); }
  constexpr Index stretches() const { return ceil_div(n, kStretch); }

  static StateSpace read(Signature& node);
};

using LinearTimePrimitive = std::variant<Vecchia, NeighbourTree, Nearest, StateSpace>;

}  // namespace matheron
