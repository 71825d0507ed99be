#include "math/vecchia.h"

#include <algorithm>
#include <numeric>

#include "core/error.h"
#include "cpu/linear_time_steps.h"
#include "cpu/pool.h"

// Sets share their points, so the derivatives of a round of them are kept apart and then added up
// in order.

namespace matheron::cpu {
namespace {

/// A task has whole vectors of sets at every level, and about this many operations.
constexpr Index kWidestVector = 8;
constexpr Index kTaskCost = Index{1} << 21;
/// A round has at least this many tasks, and more while their derivatives fit in this many numbers.
constexpr Index kLeastTasks = 8;
constexpr Index kRoundNumbers = Index{1} << 19;

struct Schedule {
  Index cost;        ///< Of a set.
  Index each;        ///< A set's derivatives.
  Index parameters;  ///< The weights and shapes.
  Index sets;        ///< In a task.
  Index tasks;       ///< In a round.
  Index scratch;     ///< Bytes.

  explicit Schedule(const Vecchia& op) {
    const SetLayout at(op.form, op.neighbours);
    cost = at.pairs * (at.size + Index{40} * op.form.factor_count + 6 * Index{op.form.width});
    each = at.parameters - at.slopes;
    parameters = at.total - at.parameters;
    sets = round_up(ceil_div(kTaskCost, cost), kWidestVector);
    tasks =
        std::min(std::max(kLeastTasks, kRoundNumbers / (sets * each)), ceil_div(op.count, sets));
    scratch = at.total * kAlignment;
  }
};

void check_indices(const std::int32_t* indices, Index count, Index n) {
  const auto* const bad = std::find_if(indices, indices + count, [n](Index i) { return i >= n; });
  if (bad != indices + count) throw outside_axis(*bad, n);
}

void add_slopes(const Vecchia& op, const simd::Conditionals& sets, const double* from, double* to) {
  const Index width = op.form.width + kRowSlopes;
  for (Index set = sets.begin; set < sets.end; ++set) {
    for (Index place = 0; place <= op.neighbours; ++place, from += width) {
      const Index i =
          place == op.neighbours ? sets.rows[set] : sets.neighbours[set * op.neighbours + place];
      for (Index k = 0; i >= 0 && k < width; ++k) to[i * width + k] += from[k];
    }
  }
}

void run_vecchia(const Vecchia& op, const Schedule& plan, const Frame& frame) {
  const auto reals = [&](Index i) { return frame.in<double>(i); };
  const auto integers = [&](Index i) { return frame.in<std::int32_t>(i); };
  simd::Conditionals round{&op.form,      reals(0), reals(1),    reals(2),
                           reals(3),      reals(4), integers(5), integers(6),
                           op.neighbours, 0,        0,           frame.out<double>(2),
                           nullptr,       nullptr,  nullptr};
  double* const slopes = op.slopes ? frame.out<double>(1) : nullptr;
  if (op.slopes) std::fill_n(slopes, op.slope_count(), 0.0);
  // For each task, its log-density and then its parameters' derivatives.
  const Index tally = 1 + plan.parameters;
  std::vector<double> tallies;
  std::vector<double> total(tally);

  for (; round.end < op.count; round.begin = round.end) {
    round.end = std::min(op.count, round.begin + plan.tasks * plan.sets);
    tallies.assign(plan.tasks * tally, 0);
    parallel_ranges(round.end - round.begin, plan.sets, [&](Index begin, Index end) {
      double* const own = &tallies[begin / plan.sets * tally];
      simd::Conditionals sets = round;
      sets.begin = round.begin + begin;
      sets.end = round.begin + end;
      check_indices(sets.rows + sets.begin, end - begin, op.n);
      check_indices(sets.neighbours + sets.begin * sets.count, (end - begin) * sets.count, op.n);
      sets.scratch = reinterpret_cast<double*>(thread_scratch(plan.scratch));
      sets.slopes = op.slopes ? frame.scratch<double>(0) + begin * plan.each : nullptr;
      sets.parameters = own + 1;
      own[0] = simd::active_level().conditionals(sets);
    });
    for (Index k = 0; k < std::ssize(tallies); ++k) total[k % tally] += tallies[k];
    if (op.slopes) add_slopes(op, round, frame.scratch<double>(0), slopes);
  }
  *frame.out<double>(0) = total[0];
  if (op.slopes) std::copy_backward(total.begin() + 1, total.end(), slopes + op.slope_count());
}

}  // namespace

Step prepare(const Vecchia& op) {
  const Schedule plan(op);
  Layout layout;
  if (op.slopes) layout.add(plan.tasks * plan.sets, plan.each * width_of(DType::kFloat64));
  return {[op, plan](const Frame& frame) { run_vecchia(op, plan, frame); }, layout.bytes(),
          work(op.count, plan.cost)};
}

}  // namespace matheron::cpu
