// Preconditioned conjugate gradients on many right-hand sides, one product a step: mBCG of Gardner
// et al., "GPyTorch: Blackbox Matrix-Matrix Gaussian Process Inference with GPU Acceleration".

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
};

struct Plan {
  Problem problem;
  Body product, precondition;
  Index residual, direction, image, arena;  ///< Offsets in the workspace.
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
    for (bool first = true; products_ < problem_.max_iterations; first = false) {
      std::vector<bool> active(problem_.t);
      for (Index j = 0; j < problem_.t; ++j) {
        active[j] = residuals_[j] > problem_.tolerance && residuals_[j] < before[j] / 2;
      }
      if (!any(active)) break;
      before = residuals_;
      iterate(active, first);
      measure_true_residual();
    }
    upload_all(backend_, frame_.out(1), residuals_);
    upload_all(backend_, frame_.out(2), iterations_);
    upload_all(backend_, frame_.out(3), alphas_);
    upload_all(backend_, frame_.out(4), betas_);
    upload_all(backend_, frame_.out(5), steps_);
  }

 private:
  /// V holds AD and then P⁻¹R. Only the first pass is a Lanczos process, so only it is recorded.
  void iterate(std::vector<bool> active, bool record) {
    const Index t = problem_.t;
    std::vector<double> alpha(t);
    std::vector<double> minus_alpha(t);
    std::vector<double> beta(t);
    apply(plan_.precondition, r_, d_);
    std::vector<double> rz = dots(r_, d_);

    while (true) {
      apply(plan_.product, d_, v_);
      ++products_;
      const std::vector<double> curvature = dots(d_, v_);
      for (Index j = 0; j < t; ++j) {
        const double step = rz[j] / curvature[j];
        // Anything but a positive step means that A or P is not positive definite as computed.
        active[j] = active[j] && rz[j] > 0 && step > 0 && std::isfinite(step);
        alpha[j] = active[j] ? step : 0;
        minus_alpha[j] = -alpha[j];
        if (!active[j]) continue;
        ++iterations_[j];
        if (record && steps_[j] < problem_.capacity) {
          alphas_[j * problem_.capacity + steps_[j]++] = step;
        }
      }
      backend_.combine_columns(alpha, d_, ones_, x_);
      backend_.combine_columns(minus_alpha, v_, ones_, r_);

      measure();
      for (Index j = 0; j < t; ++j) active[j] = active[j] && residuals_[j] > problem_.tolerance;
      if (!any(active) || products_ == problem_.max_iterations) return;

      if (problem_.energy <= 0) apply(plan_.precondition, r_, v_);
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

  /// residuals = |R| / |B|, or |R| where B is zero. Measuring energy leaves P⁻¹R in V.
  void measure() {
    if (problem_.energy > 0) {
      apply(plan_.precondition, r_, v_);
      residuals_ = dots(r_, v_);
      for (double& residual : residuals_) residual = std::abs(residual) / problem_.energy;
      return;
    }
    const std::vector<double> squares = dots(r_, r_);
    for (Index j = 0; j < problem_.t; ++j) {
      residuals_[j] = std::sqrt(scale_[j] > 0 ? squares[j] / scale_[j] : squares[j]);
    }
  }

  void measure_true_residual() {
    apply(plan_.product, x_, r_);
    backend_.combine_columns(ones_, b_, std::vector<double>(problem_.t, -1), r_);
    measure();
  }

  void apply(const Body& body, Block from, Block to) {
    body.run(frame_, {from.data}, {to.data}, frame_.scratch(plan_.arena));
  }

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
  Index products_ = 0;
};

}  // namespace

Step prepare_pcg(Signature& node, Backend& backend) {
  const Problem problem{node.real(),   node.extent(), node.extent(), node.number(),
                        node.extent(), node.extent(), node.flag(),   node.number()};
  const Slot block{problem.dtype, volume({problem.n, problem.t})};
  const Slot coefficients{DType::kFloat64, volume({problem.t, problem.capacity})};
  const Slot counts{DType::kInt32, problem.t};
  node.input(block);
  if (problem.warm) node.input(block);
  for (const Slot slot :
       {block, Slot{DType::kFloat64, problem.t}, counts, coefficients, coefficients, counts}) {
    node.output(slot);
  }

  const Body product(node, backend, {block}, {block});
  const Body precondition(node, backend, {block}, {block});
  Layout layout;
  const Plan plan{problem,
                  product,
                  precondition,
                  layout.add(block.bytes()),
                  layout.add(block.bytes()),
                  layout.add(block.bytes()),
                  layout.add(std::max(product.arena_bytes(), precondition.arena_bytes()))};
  const Index iterations = std::min(problem.max_iterations, kTypicalIterations);
  return {[plan, &backend](const Frame& frame) { Solve(plan, frame, backend).run(); },
          layout.bytes(), work(iterations) * (product.cost() + precondition.cost())};
}

}  // namespace matheron
