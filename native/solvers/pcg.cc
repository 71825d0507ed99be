// Preconditioned conjugate gradients on many right-hand sides, one product a step: mBCG of Gardner
// et al., "GPyTorch: Blackbox Matrix-Matrix Gaussian Process Inference with GPU Acceleration".
// The flexible form, for a preconditioner that varies, is Notay's "Flexible Conjugate Gradients".

#include <cmath>
#include <limits>

#include "solvers/body.h"
#include "solvers/solvers.h"

namespace matheron {
namespace {

struct Problem {
  DType dtype;
  Index n, t;
  double tolerance;
  Index max_iterations;
  Index capacity;  ///< Coefficients kept for each column.
  bool warm;
  /// If positive, a residual is rᵀP⁻¹r over this. For P ≤ A, that bounds the error of bᵀA⁻¹b.
  double energy;
  /// If positive, a residual is rᵀr over this.
  double absolute;
  /// Directions that flexible CG keeps; 0 for the usual recurrence.
  Index window;
};

struct Plan {
  Problem problem;
  Body product, precondition;
  Index residual, direction, image, history, count, arena;  ///< Offsets in the workspace.
};

/// One solve. Each column has its own scalars, and is frozen by a step of zero once it is done.
class Solve {
 public:
  Solve(const Plan& plan, const Frame& frame, Backend& backend)
      : plan_(plan),
        problem_(plan.problem),
        frame_(frame),
        backend_(backend),
        b_(block(frame.inputs[0])),
        x_(block(frame.outputs[0])),
        r_(block(frame.scratch(plan.residual))),
        d_(block(frame.scratch(plan.direction))),
        v_(block(frame.scratch(plan.image))),
        ones_(problem_.t, 1),
        scale_(dots(b_, b_)),
        residuals_(problem_.t),
        iterations_(problem_.t),
        alphas_(problem_.t * problem_.capacity),
        betas_(alphas_),
        steps_(problem_.t) {}

  /// The recurrence's residual drifts from B - AX, so each pass ends by measuring the true one.
  /// Columns still short of the tolerance go round again, for as long as that halves it.
  void run() {
    if (problem_.warm) {
      backend_.copy(x_.data, frame_.in(1), bytes());
      measure_true_residual();
    } else {
      backend_.zero(x_.data, bytes());
      backend_.copy(r_.data, b_.data, bytes());
      measure();
    }
    std::vector<double> before(problem_.t, std::numeric_limits<double>::infinity());
    for (bool first = true; rounds_ < problem_.max_iterations; first = false) {
      std::vector<bool> active(problem_.t);
      for (Index j = 0; j < problem_.t; ++j) {
        active[j] = residuals_[j] > problem_.tolerance && residuals_[j] < before[j] / 2;
      }
      if (!any(active)) break;
      before = residuals_;
      if (problem_.window > 0) {
        iterate_flexibly(active);
      } else {
        iterate(active, first);
      }
      measure_true_residual();
    }
    upload_all(backend_, frame_.out(1), residuals_);
    upload_all(backend_, frame_.out(2), iterations_);
    upload_all(backend_, frame_.out(3), alphas_);
    upload_all(backend_, frame_.out(4), betas_);
    upload_all(backend_, frame_.out(5), steps_);
    backend_.upload(frame_.out(6), &products_, sizeof products_);
  }

 private:
  /// V holds AD and then P⁻¹R. Only the first pass is a Lanczos process, so only it is recorded.
  void iterate(std::vector<bool> active, bool record) {
    const Index t = problem_.t;
    std::vector<double> beta(t);
    precondition(d_);
    std::vector<double> rz = dots(r_, d_);

    while (true) {
      multiply(d_, v_);
      const std::vector<double> alpha = advance(rz, dots(d_, v_), active);
      for (Index j = 0; j < t; ++j) {
        if (record && active[j] && steps_[j] < problem_.capacity) {
          alphas_[j * problem_.capacity + steps_[j]++] = alpha[j];
        }
      }
      if (finished(active)) return;

      if (problem_.energy <= 0) precondition(v_);
      const std::vector<double> next = dots(r_, v_);
      for (Index j = 0; j < t; ++j) {
        beta[j] = active[j] ? next[j] / rz[j] : 0;
        if (record && active[j] && iterations_[j] == steps_[j]) {
          betas_[j * problem_.capacity + steps_[j] - 1] = beta[j];
        }
      }
      rz = next;
      backend_.combine_columns(ones_, v_, beta, d_);
    }
  }

  /// Makes each P⁻¹R conjugate to the latest directions explicitly, so P may differ at every step.
  void iterate_flexibly(std::vector<bool> active) {
    std::vector<std::vector<double>> curvatures(problem_.window);
    for (Index step = 0;; ++step) {
      precondition(d_);
      for (Index past = std::max<Index>(0, step - problem_.window); past < step; ++past) {
        const Index slot = past % problem_.window;
        std::vector<double> share = dots(d_, kept(2 * slot + 1));
        for (Index j = 0; j < problem_.t; ++j) {
          share[j] = active[j] ? -share[j] / curvatures[slot][j] : 0;
        }
        backend_.combine_columns(share, kept(2 * slot), ones_, d_);
      }
      multiply(d_, v_);
      const Index slot = step % problem_.window;
      backend_.copy(kept(2 * slot).data, d_.data, bytes());
      backend_.copy(kept(2 * slot + 1).data, v_.data, bytes());
      curvatures[slot] = dots(d_, v_);
      advance(dots(d_, r_), curvatures[slot], active);
      if (finished(active)) return;
    }
  }

  /// Moves along D by α = slope / curvature, given V = AD, and returns α.
  std::vector<double> advance(const std::vector<double>& slope,
                              const std::vector<double>& curvature, std::vector<bool>& active) {
    std::vector<double> alpha(problem_.t);
    std::vector<double> minus_alpha(problem_.t);
    for (Index j = 0; j < problem_.t; ++j) {
      const double step = slope[j] / curvature[j];
      // Anything but a positive step means that A or P is not positive definite as computed.
      active[j] = active[j] && slope[j] > 0 && step > 0 && std::isfinite(step);
      if (!active[j]) continue;
      alpha[j] = step;
      minus_alpha[j] = -step;
      ++iterations_[j];
    }
    backend_.combine_columns(alpha, d_, ones_, x_);
    backend_.combine_columns(minus_alpha, v_, ones_, r_);
    ++rounds_;
    return alpha;
  }

  /// Retires the columns that have reached the tolerance.
  bool finished(std::vector<bool>& active) {
    measure();
    for (Index j = 0; j < problem_.t; ++j) {
      active[j] = active[j] && residuals_[j] > problem_.tolerance;
    }
    return !any(active) || rounds_ == problem_.max_iterations;
  }

  /// residuals = |R| / |B|, or |R| where B is zero. Measuring energy leaves P⁻¹R in V.
  void measure() {
    if (problem_.energy > 0) {
      precondition(v_);
      residuals_ = dots(r_, v_);
      for (double& residual : residuals_) residual = std::abs(residual) / problem_.energy;
      return;
    }
    const std::vector<double> squares = dots(r_, r_);
    for (Index j = 0; j < problem_.t; ++j) {
      const double relative = std::sqrt(scale_[j] > 0 ? squares[j] / scale_[j] : squares[j]);
      residuals_[j] = problem_.absolute > 0 ? squares[j] / problem_.absolute : relative;
    }
  }

  void measure_true_residual() {
    multiply(x_, r_);
    backend_.combine_columns(ones_, b_, std::vector<double>(problem_.t, -1), r_);
    measure();
  }

  void multiply(Block from, Block to) {
    plan_.product.run(frame_, {from.data}, {to.data}, frame_.scratch(plan_.arena));
    ++products_;
  }

  /// P⁻¹R. In flexible CG the body also says how many products with A it took.
  void precondition(Block to) {
    if (problem_.window == 0) {
      plan_.precondition.run(frame_, {r_.data}, {to.data}, frame_.scratch(plan_.arena));
      return;
    }
    auto* const count = frame_.scratch(plan_.count);
    plan_.precondition.run(frame_, {r_.data}, {to.data, count}, frame_.scratch(plan_.arena));
    double inner = 0;
    backend_.download(&inner, count, sizeof inner);
    products_ += inner;
  }

  /// Flexible CG's history: each direction, then its image under A.
  Block kept(Index i) const { return block(frame_.scratch(plan_.history + i * bytes())); }

  std::vector<double> dots(Block x, Block y) {
    std::vector<double> result(problem_.t);
    backend_.column_dots(x, y, result);
    return result;
  }

  static bool any(const std::vector<bool>& flags) {
    return std::find(flags.begin(), flags.end(), true) != flags.end();
  }
  Block block(void* data) const { return {problem_.dtype, data, problem_.n, problem_.t}; }
  Index bytes() const { return problem_.n * problem_.t * width_of(problem_.dtype); }

  const Plan& plan_;
  const Problem& problem_;
  const Frame& frame_;
  Backend& backend_;
  Block b_, x_, r_, d_, v_;
  std::vector<double> ones_, scale_, residuals_;
  std::vector<std::int32_t> iterations_;
  std::vector<double> alphas_, betas_;
  std::vector<std::int32_t> steps_;
  Index rounds_ = 0;
  double products_ = 0;
};

}  // namespace

Step prepare_pcg(Signature& node, Backend& backend) {
  const Problem problem{node.real(),   node.extent(), node.extent(), node.number(), node.extent(),
                        node.extent(), node.flag(),   node.number(), node.number(), node.extent()};
  const Slot block{problem.dtype, volume({problem.n, problem.t})};
  const Slot coefficients{DType::kFloat64, volume({problem.t, problem.capacity})};
  const Slot counts{DType::kInt32, problem.t};
  const Slot scalar{DType::kFloat64, 1};
  const Slot history{problem.dtype, volume({2, problem.window, problem.n, problem.t})};
  node.input(block);
  if (problem.warm) node.input(block);
  for (const Slot slot : {block, Slot{DType::kFloat64, problem.t}, counts, coefficients,
                          coefficients, counts, scalar}) {
    node.output(slot);
  }

  const Body product(node, backend, {block}, {block});
  const Body precondition(node, backend, {block},
                          problem.window > 0 ? std::vector{block, scalar} : std::vector{block});
  Layout layout;
  const Plan plan{problem,
                  product,
                  precondition,
                  layout.add(block.bytes()),
                  layout.add(block.bytes()),
                  layout.add(block.bytes()),
                  layout.add(history.bytes()),
                  layout.add(scalar.bytes()),
                  layout.add(std::max(product.arena_bytes(), precondition.arena_bytes()))};
  const Index iterations = std::min(problem.max_iterations, kTypicalIterations);
  return {[plan, &backend](const Frame& frame) { Solve(plan, frame, backend).run(); },
          layout.bytes(), work(iterations) * (product.cost() + precondition.cost())};
}

}  // namespace matheron
