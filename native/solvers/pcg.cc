// Preconditioned conjugate gradients on many right-hand sides, one product a step: mBCG of Gardner
// et al., "GPyTorch: Blackbox Matrix-Matrix Gaussian Process Inference with GPU Acceleration".
// The flexible form, for a preconditioner that varies, is Notay's "Flexible Conjugate Gradients".

#include "solvers/body.h"
#include "solvers/solvers.h"

namespace matheron {
namespace {

struct Problem {
  DType dtype;
  Index n, t;
  double tolerance;
  Index max_iterations;
  Index capacity;
  bool warm;
  double energy, absolute;
  /// Directions that flexible CG keeps; 0 for the usual recurrence.
  Index window;
};

struct Plan {
  Problem problem;
  Body product, precondition;
  /// Offsets in the workspace.
  Index residual, direction, image, history, scalars, curvatures, active, count, arena;
};

/// The float64 arrays of `CgColumns` that are not results.
constexpr Index kScalars = 6;

CgColumns columns_of(const Plan& plan, const Frame& frame) {
  const Problem& problem = plan.problem;
  const auto scalars = [&](Index k) { return frame.scratch<double>(plan.scalars) + k * problem.t; };
  return {.tolerance = problem.tolerance,
          .energy = problem.energy,
          .absolute = problem.absolute,
          .capacity = problem.capacity,
          .dot = scalars(0),
          .scale = scalars(1),
          .slope = scalars(2),
          .before = scalars(3),
          .plus = scalars(4),
          .minus = scalars(5),
          .active = frame.scratch<std::int32_t>(plan.active),
          .residuals = frame.out<double>(1),
          .iterations = frame.out<std::int32_t>(2),
          .alphas = frame.out<double>(3),
          .betas = frame.out<double>(4),
          .steps = frame.out<std::int32_t>(5)};
}

/// One solve. Its scalars stay on the device, and the host asks only whether any column is active.
class Solve {
 public:
  Solve(const Plan& plan, const Frame& frame, Backend& backend)
      : plan_(plan),
        problem_(plan.problem),
        frame_(frame),
        backend_(backend),
        columns_(columns_of(plan, frame)),
        b_(block(frame.inputs[0])),
        x_(block(frame.outputs[0])),
        r_(block(frame.scratch(plan.residual))),
        d_(block(frame.scratch(plan.direction))),
        v_(block(frame.scratch(plan.image))),
        interval_(backend.steps_per_readback(plan.product.cost() + plan.precondition.cost())) {}

  /// The recurrence's residual drifts from B - AX, so each pass ends by measuring the true one.
  void run() {
    clear();
    backend_.column_dots(b_, b_, columns_.scale);
    if (problem_.warm) {
      backend_.copy(x_.data, frame_.in(1), bytes());
      measure_true_residual();
    } else {
      backend_.zero(x_.data, bytes());
      backend_.copy(r_.data, b_.data, bytes());
      measure();
    }
    for (bool first = true; rounds_ < problem_.max_iterations; first = false) {
      update(CgRestart{columns_, first});
      if (!any_active()) break;
      if (problem_.window > 0) {
        iterate_flexibly();
      } else {
        iterate(first);
      }
      measure_true_residual();
    }
    backend_.upload(frame_.scratch(plan_.count), &products_, sizeof products_);
    add_count();
  }

 private:
  void clear() {
    for (std::int32_t* counts : {columns_.active, columns_.iterations, columns_.steps}) {
      backend_.zero(counts, problem_.t * width_of(DType::kInt32));
    }
    for (double* coefficients : {columns_.alphas, columns_.betas}) {
      backend_.zero(coefficients, problem_.t * problem_.capacity * width_of(DType::kFloat64));
    }
    backend_.zero(frame_.out(6), sizeof products_);
  }

  /// V holds AD and then P⁻¹R. Only the first pass is a Lanczos process, so only it is recorded.
  void iterate(bool record) {
    precondition(d_);
    backend_.column_dots(r_, d_, columns_.slope);
    while (true) {
      multiply(d_, v_);
      advance(columns_.dot, record);
      if (finished()) return;
      // Measuring energy has left P⁻¹R in V, and its product with R in `dot`.
      if (problem_.energy <= 0) {
        precondition(v_);
        backend_.column_dots(r_, v_, columns_.dot);
      }
      update(CgTurn{columns_, record});
      backend_.combine_columns(nullptr, v_, columns_.plus, d_);
    }
  }

  /// Makes each P⁻¹R conjugate to the latest directions explicitly, so P may differ at every step.
  void iterate_flexibly() {
    const auto curvatures = [&](Index slot) {
      return frame_.scratch<double>(plan_.curvatures) + slot * problem_.t;
    };
    for (Index step = 0;; ++step) {
      precondition(d_);
      for (Index past = std::max<Index>(0, step - problem_.window); past < step; ++past) {
        const Index slot = past % problem_.window;
        backend_.column_dots(d_, kept(2 * slot + 1), columns_.dot);
        update(CgConjugate{columns_, curvatures(slot)});
        backend_.combine_columns(columns_.minus, kept(2 * slot), nullptr, d_);
      }
      multiply(d_, v_);
      const Index slot = step % problem_.window;
      backend_.copy(kept(2 * slot).data, d_.data, bytes());
      backend_.copy(kept(2 * slot + 1).data, v_.data, bytes());
      backend_.column_dots(d_, r_, columns_.slope);
      advance(curvatures(slot), false);
      if (finished()) return;
    }
  }

  /// Moves along D, given V = AD, and measures what is left.
  void advance(double* curvature, bool record) {
    backend_.column_dots(d_, v_, curvature);
    update(CgAdvance{columns_, curvature, record});
    backend_.combine_columns(columns_.plus, d_, nullptr, x_);
    backend_.combine_columns(columns_.minus, v_, nullptr, r_);
    measure();
    ++rounds_;
  }

  bool finished() {
    return rounds_ == problem_.max_iterations || (rounds_ % interval_ == 0 && !any_active());
  }

  bool any_active() {
    const auto active = download_all<std::int32_t>(backend_, columns_.active, problem_.t);
    return std::find(active.begin(), active.end(), 1) != active.end();
  }

  void measure() {
    if (problem_.energy > 0) precondition(v_);
    backend_.column_dots(r_, problem_.energy > 0 ? v_ : r_, columns_.dot);
    update(CgMeasure{columns_});
  }

  void measure_true_residual() {
    multiply(x_, r_);
    upload_all(backend_, columns_.minus, std::vector<double>(problem_.t, -1));
    backend_.combine_columns(nullptr, b_, columns_.minus, r_);
    measure();
  }

  void multiply(Block from, Block to) {
    plan_.product.run(frame_, {from.data}, {to.data}, frame_.scratch(plan_.arena));
    ++products_;
  }

  /// P⁻¹R. In flexible CG the body also says how many products with A it took.
  void precondition(Block to) {
    std::byte* const arena = frame_.scratch(plan_.arena);
    if (problem_.window == 0) return plan_.precondition.run(frame_, {r_.data}, {to.data}, arena);
    plan_.precondition.run(frame_, {r_.data}, {to.data, frame_.scratch(plan_.count)}, arena);
    add_count();
  }

  void add_count() {
    backend_.combine_columns(nullptr, {DType::kFloat64, frame_.scratch(plan_.count), 1, 1}, nullptr,
                             {DType::kFloat64, frame_.out(6), 1, 1});
  }

  /// Flexible CG's history: each direction, then its image under A.
  Block kept(Index i) const { return block(frame_.scratch(plan_.history + i * bytes())); }

  void update(const Update& step) { backend_.update(problem_.t, step); }
  Block block(void* data) const { return {problem_.dtype, data, problem_.n, problem_.t}; }
  Index bytes() const { return problem_.n * problem_.t * width_of(problem_.dtype); }

  const Plan& plan_;
  const Problem& problem_;
  const Frame& frame_;
  Backend& backend_;
  CgColumns columns_;
  Block b_, x_, r_, d_, v_;
  Index interval_;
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
                  layout.add(kScalars * problem.t, scalar.bytes()),
                  layout.add(volume({problem.window, problem.t}), scalar.bytes()),
                  layout.add(counts.bytes()),
                  layout.add(scalar.bytes()),
                  layout.add(std::max(product.arena_bytes(), precondition.arena_bytes()))};
  const Index iterations = std::min(problem.max_iterations, kTypicalIterations);
  return {[plan, &backend](const Frame& frame) { Solve(plan, frame, backend).run(); },
          layout.bytes(), work(iterations) * (product.cost() + precondition.cost())};
}

}  // namespace matheron
