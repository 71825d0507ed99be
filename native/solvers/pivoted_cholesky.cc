// Partial Cholesky factorisation from the diagonal and a few rows. Pivots are proposed a block at a
// time, so the work is in matrix products. Random proposals are thinned by rejection to the law of
// one-at-a-time sampling: Epperly, Tropp and Webber, "Embrace Rejection: Kernel Matrix
// Approximation by Accelerated Randomly Pivoted Cholesky".

#include <cmath>
#include <numeric>

#include "math/philox.h"
#include "solvers/body.h"
#include "solvers/solvers.h"

namespace matheron {
namespace {

enum class Pivoting : std::uint8_t { kGreedy, kRandom, kGiven };

struct Problem {
  DType dtype;
  Index n, rank, block;
  Pivoting pivoting;
  double tolerance;  ///< Stop when the residual's trace is this fraction of A's.
};

struct Plan {
  Problem problem;
  Body rows;
  Index indices, proposed, overlap, small, arena;  ///< Offsets in the workspace.
};

class Factorisation {
 public:
  Factorisation(const Plan& plan, const Frame& frame, Backend& backend)
      : plan_(plan),
        problem_(plan.problem),
        frame_(frame),
        backend_(backend),
        factor_{problem_.dtype, frame.outputs[0], problem_.rank, problem_.n},
        diagonal_(download_reals(backend, problem_.dtype, frame.in(0), problem_.n)),
        residual_(diagonal_),
        pivots_(problem_.rank, -1) {
    if (problem_.pivoting == Pivoting::kRandom) backend.download(key_, frame.in(1), sizeof key_);
    if (problem_.pivoting == Pivoting::kGiven) {
      given_.resize(problem_.rank);
      backend.download(given_.data(), frame.in(1), problem_.rank * width_of(DType::kInt32));
    }
  }

  void run() {
    backend_.zero(factor_.data, problem_.rank * problem_.n * width_of(problem_.dtype));
    const double target = problem_.tolerance * trace();
    while (filled_ < problem_.rank) {
      settle_residual();
      const double left = trace();
      if (!(left > target && left > 0)) break;
      extend(propose());
    }
    settle_residual();
    upload_all(backend_, frame_.out(1), pivots_);
    upload_reals(backend_, problem_.dtype, frame_.out(2), residual_);
  }

 private:
  double trace() const { return std::accumulate(residual_.begin(), residual_.end(), 0.0); }

  /// A residual this small is round-off, and dividing by its root would fill a row with noise.
  double floor_of(Index i) const {
    return 64 * epsilon_of(problem_.dtype) * std::abs(diagonal_[i]);
  }

  void settle_residual() {
    for (Index i = 0; i < problem_.n; ++i) {
      if (!(residual_[i] > floor_of(i))) residual_[i] = 0;
    }
  }

  double uniform() {
    const PhiloxBlock bits = philox({{draws_++, 0, 0, 0}}, key_[0], key_[1]);
    return open_unit(bits.words[0], bits.words[1], 52);
  }

  /// A block of candidates; -1 stands for none.
  std::vector<std::int32_t> propose() {
    std::vector<std::int32_t> candidates(problem_.block, -1);
    if (problem_.pivoting == Pivoting::kGreedy) {
      const auto largest = std::max_element(residual_.begin(), residual_.end());
      candidates[0] = static_cast<std::int32_t>(largest - residual_.begin());
    } else if (problem_.pivoting == Pivoting::kRandom) {
      std::vector<double> cumulative(problem_.n);
      std::partial_sum(residual_.begin(), residual_.end(), cumulative.begin());
      for (std::int32_t& candidate : candidates) {
        const double mass = uniform() * cumulative.back();
        const auto at = std::lower_bound(cumulative.begin(), cumulative.end() - 1, mass);
        candidate = static_cast<std::int32_t>(at - cumulative.begin());
      }
    } else {
      for (Index i = 0; i < std::min(problem_.block, problem_.rank - filled_); ++i) {
        candidates[i] = given_[filled_ + i];
        if (candidates[i] >= problem_.n) {
          throw Error("INVALID_INPUT", "pivotedCholesky: pivot " + std::to_string(candidates[i]) +
                                           " is past the last row");
        }
      }
    }
    return candidates;
  }

  /// With S the candidates and G = (A - FᵀF)[S, :], appends L⁻¹G, where LLᵀ = G[:, S].
  void extend(const std::vector<std::int32_t>& candidates) {
    const auto [dtype, n, rank, b, pivoting, tolerance] = problem_;
    std::vector<std::int32_t> indices = candidates;
    for (std::int32_t& index : indices) index = std::max(index, 0);
    upload_all(backend_, frame_.scratch(plan_.indices), indices);

    const Block proposed{dtype, frame_.scratch(plan_.proposed), b, n};
    const Block overlap{dtype, frame_.scratch(plan_.overlap), filled_, b};
    const Block small{dtype, frame_.scratch(plan_.small), b, b};
    const Block so_far = rows_of(factor_, 0, filled_);
    plan_.rows.run(frame_, {frame_.scratch(plan_.indices)}, {proposed.data},
                   frame_.scratch(plan_.arena));
    backend_.take_columns(so_far, indices, overlap);
    backend_.multiply(-1, overlap, true, so_far, false, 1, proposed);
    backend_.take_columns(proposed, indices, small);

    const std::vector<double> mixing =
        eliminate(candidates, download_reals(backend_, dtype, small.data, b * b));
    const Index added = std::ssize(mixing) / b;
    upload_reals(backend_, dtype, small.data, mixing);
    const Block fresh = rows_of(factor_, filled_, added);
    backend_.multiply(1, rows_of(small, 0, added), false, proposed, false, 0, fresh);
    filled_ += added;

    std::vector<double> explained(n);
    backend_.column_dots(fresh, fresh, explained);
    for (Index i = 0; i < n; ++i) residual_[i] -= explained[i];
  }

  /// Accepts or rejects each candidate while eliminating the b × b residual `h`, and returns the
  /// rows of L⁻¹. A given pivot that is rejected keeps its place, as a row of zeros.
  std::vector<double> eliminate(const std::vector<std::int32_t>& candidates,
                                std::vector<double> h) {
    const Index b = problem_.block;
    std::vector<double> inverse(b * b);
    std::vector<double> proposal(b);
    for (Index i = 0; i < b; ++i) {
      inverse[i * b + i] = 1;
      proposal[i] = h[i * b + i];
    }
    std::vector<double> mixing;
    for (Index i = 0, row = filled_; i < b && row < problem_.rank; ++i) {
      const std::int32_t candidate = candidates[i];
      const double pivot = h[i * b + i];
      const bool usable = candidate >= 0 && pivot > floor_of(candidate);
      const bool accepted =
          usable && (problem_.pivoting != Pivoting::kRandom || uniform() * proposal[i] < pivot);
      if (candidate >= 0 && (accepted || !usable)) residual_[candidate] = 0;
      if (!accepted && problem_.pivoting != Pivoting::kGiven) continue;

      const double scale = accepted ? 1 / std::sqrt(pivot) : 0;
      for (Index k = 0; k < b; ++k) mixing.push_back(scale * inverse[i * b + k]);
      pivots_[row++] = accepted ? candidate : -1;
      for (Index j = i + 1; accepted && j < b; ++j) {
        const double multiple = h[j * b + i] / pivot;
        for (Index k = i; k < b; ++k) h[j * b + k] -= multiple * h[i * b + k];
        for (Index k = 0; k <= i; ++k) inverse[j * b + k] -= multiple * inverse[i * b + k];
      }
    }
    return mixing;
  }

  const Plan& plan_;
  const Problem& problem_;
  const Frame& frame_;
  Backend& backend_;
  Block factor_;
  std::vector<double> diagonal_, residual_;
  std::vector<std::int32_t> pivots_, given_;
  Index filled_ = 0;
  std::uint32_t key_[2] = {};
  std::uint32_t draws_ = 0;
};

}  // namespace

Step prepare_pivoted_cholesky(Signature& node, Backend& backend) {
  const Problem problem{node.real(),
                        node.extent(),
                        node.extent(),
                        node.integer(1, 1024),
                        node.choice(Pivoting::kGiven),
                        node.number()};
  const auto [dtype, n, rank, block, pivoting, tolerance] = problem;
  node.input({dtype, n});
  if (pivoting != Pivoting::kGreedy) {
    node.input({DType::kInt32, pivoting == Pivoting::kRandom ? 2 : rank});
  }
  node.output({dtype, volume({rank, n})});
  node.output({DType::kInt32, rank});
  node.output({dtype, n});

  const Slot indices{DType::kInt32, block};
  const Slot proposed{dtype, volume({block, n})};
  const Body rows(node, backend, {indices}, {proposed});
  Layout layout;
  const Plan plan{problem,
                  rows,
                  layout.add(indices.bytes()),
                  layout.add(proposed.bytes()),
                  layout.add(rank * block, width_of(dtype)),
                  layout.add(block * block, width_of(dtype)),
                  layout.add(rows.arena_bytes())};
  return {[plan, &backend](const Frame& frame) { Factorisation(plan, frame, backend).run(); },
          layout.bytes(), work(rank, rank, n) + work(ceil_div(rank, block)) * rows.cost()};
}

}  // namespace matheron
