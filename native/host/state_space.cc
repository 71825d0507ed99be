#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <span>

#include "cpu/pool.h"
#include "host/steps.h"

namespace matheron::host {
namespace {

constexpr Index kStretch = StateSpace::kStretch;
constexpr double kInfinity = std::numeric_limits<double>::infinity();

using Numbers = std::vector<double>;

/// Runs the recursions over any number of rows, a stretch at a time.
class Passes {
 public:
  Passes(const StateSpace& op, const Recursions& recursions, const Frame& frame)
      : chains_{op.chains.data(), std::ssize(op.chains), op.states,
                op.features,      frame.in<double>(0),   frame.in<double>(1)},
        recursions_(recursions),
        scratch_(chains_.scratch()) {}

  const Chains& chains() const { return chains_; }

  /// Gives the log-density. Unless `recorded`, the rows have room for one stretch's record.
  /// `reached` is told the number of each stretch that the state has come to the start of.
  template <class Reached>
  double forwards(const Stretch& rows, double* state, bool recorded, const Reached& reached) {
    double total = 0;
    for (Index first = 0; first < rows.count; first += kStretch) {
      reached(first / kStretch);
      total += recursions_.filter(chains_, part(rows, first, recorded ? first : 0), state,
                                  scratch_.data());
      cpu::checkpoint();
    }
    return total;
  }

  template <class Reached>
  void backwards(const Stretch& rows, const Smoothed& out, double* state, const Reached& reached) {
    const auto from = [](double* array, Index i) { return array == nullptr ? array : array + i; };
    for (Index k = ceil_div(rows.count, kStretch) - 1; k >= 0; --k) {
      const Index first = k * kStretch;
      const Smoothed own{out.first + first,
                         out.second + first,
                         from(out.exits, first * chains_.states),
                         from(out.features, first * chains_.features),
                         out.coefficients,
                         out.rates};
      recursions_.smooth(chains_, part(rows, first, first), own, state, scratch_.data());
      reached(k);
      cpu::checkpoint();
    }
  }

 private:
  Stretch part(const Stretch& rows, Index first, Index record) const {
    const Index end = std::min(rows.count, first + kStretch);
    return {end - first,
            first > 0 ? rows.times[first - 1] : rows.before,
            end < rows.count ? rows.times[end] : rows.after,
            rows.times + first,
            rows.features + first * chains_.features,
            rows.noise + first,
            rows.targets + first,
            rows.gains + record * chains_.states,
            rows.errors + record,
            rows.variances + record};
  }

  Chains chains_;
  const Recursions& recursions_;
  Numbers scratch_;
};

constexpr auto kIgnore = [](Index) {};

/// The rows of a node, with nowhere yet to record them. Nothing lies after the last.
Stretch rows_of(const StateSpace& op, const Frame& frame) {
  const double before = op.kind == StateSpace::Kind::kDensity ? -kInfinity : *frame.in<double>(6);
  return {op.n,
          before,
          -kInfinity,
          frame.in<double>(2),
          frame.in<double>(3),
          frame.in<double>(4),
          frame.in<double>(5),
          nullptr,
          nullptr,
          nullptr};
}

/// How many rows a node records in its workspace.
Index recorded_rows(const StateSpace& op) {
  if (op.kind == StateSpace::Kind::kDensity) return op.slopes ? op.n : kStretch;
  return op.kind == StateSpace::Kind::kSolve ? op.n : 0;
}

void run_density(const StateSpace& op, Passes passes, const Frame& frame) {
  Stretch rows = rows_of(op, frame);
  rows.errors = frame.scratch<double>(0);
  rows.variances = rows.errors + recorded_rows(op);
  rows.gains = rows.variances + recorded_rows(op);
  Numbers state(op.half_mark());
  *frame.out<double>(0) = passes.forwards(rows, state.data(), op.slopes, kIgnore);
  if (!op.slopes) return;

  auto* const out = frame.out<double>(1);
  double* const parameters = out + op.n * (2 + op.features);
  std::fill_n(parameters, op.states + std::ssize(op.chains), 0.0);
  state.assign(2 * op.half_mark(), 0);
  passes.backwards(rows,
                   {out, out + op.n, nullptr, out + 2 * op.n, parameters, parameters + op.states},
                   state.data(), kIgnore);
}

void run_solve(const StateSpace& op, Passes passes, const Frame& frame) {
  auto* const out = frame.out<double>(1);
  Stretch rows = rows_of(op, frame);
  rows.errors = out + 2 * op.n;
  rows.variances = out + 3 * op.n;
  rows.gains = frame.scratch<double>(0);
  const double* const start = frame.in<double>(6) + 1;
  Numbers state(start, start + op.half_mark());
  const auto marker = [&](Index half) {
    return [&, half](Index k) {
      std::ranges::copy(state, frame.out<double>(2) + (2 * k + half) * op.half_mark());
    };
  };
  *frame.out<double>(0) = passes.forwards(rows, state.data(), true, marker(0));
  marker(0)(op.stretches());
  std::ranges::fill(state, 0);
  marker(1)(op.stretches());
  passes.backwards(rows, {out, out + op.n, nullptr, nullptr, nullptr, nullptr}, state.data(),
                   marker(1));
}

/// A point to predict at, which comes after `place` of the rows.
struct Query {
  double time;
  Index place;
  std::int32_t number;
};

std::vector<Query> sorted_queries(const StateSpace& op, const Frame& frame) {
  const auto* const times = frame.in<double>(2);
  std::vector<Query> queries(op.m);
  for (std::int32_t i = 0; i < op.m; ++i) {
    const double time = frame.in<double>(8)[i];
    queries[i] = {std::isnan(time) ? 0 : time, 0, i};
  }
  std::ranges::stable_sort(queries, {}, &Query::time);
  Index place = 0;
  for (Query& query : queries) {
    query.place = place = std::upper_bound(times + place, times + op.n, query.time) - times;
  }
  return queries;
}

/// The mark that a query is filtered from. One after every row needs none of them.
Index mark_of(const StateSpace& op, const Query& query) {
  return query.place == op.n ? op.stretches() : query.place / kStretch;
}

/// Some queries as rows that are not observed, among the rows between the marks around them.
struct Merged {
  Merged(const StateSpace& op, const Frame& frame, std::span<const Query> queries)
      : first(mark_of(op, queries.front())),
        last(std::min(op.stretches(), mark_of(op, queries.back()) + 1)) {
    const Stretch all = rows_of(op, frame);
    const auto add = [&](double time, const double* own, double variance, double target) {
      times.push_back(time);
      features.insert(features.end(), own, own + op.features);
      noise.push_back(variance);
      targets.push_back(target);
    };
    const Index begin = std::min(op.n, first * kStretch);
    const Index end = std::min(op.n, last * kStretch);
    Index i = begin;
    const auto add_rows = [&](Index until) {
      for (; i < until; ++i)
        add(all.times[i], all.features + i * op.features, all.noise[i], all.targets[i]);
    };
    for (const Query& query : queries) {
      add_rows(query.place);
      places.push_back(std::ssize(times));
      add(query.time, frame.in<double>(9) + query.number * op.features, kInfinity, 0);
    }
    add_rows(end);
    const Index count = std::ssize(times);
    record.resize(count * (2 + op.states));
    rows = {count,
            begin > 0 ? all.times[begin - 1] : all.before,
            end < op.n ? all.times[end] : all.after,
            times.data(),
            features.data(),
            noise.data(),
            targets.data(),
            record.data() + 2 * count,
            record.data(),
            record.data() + count};
  }

  Index first, last;
  Numbers times, features, noise, targets, record;
  std::vector<Index> places;  ///< Of the queries.
  Stretch rows{};
};

/// z ← Φz, for Φ as in cpu/simd/kalman.h and each row z of a square matrix.
void advance(const Chains& chains, double gap, Numbers& matrix) {
  for (Index b = 0, state = 0; b < chains.count; ++b) {
    const auto [order, width] = chains.each[b];
    const double x = std::min(chains.rates[b] * gap, 709.0);
    const double decay = std::exp(-x);
    const Index end = state + order * width;
    for (Index row = 0; row < chains.states; ++row) {
      double* const z = &matrix[row * chains.states];
      for (Index s = state; s < end; ++s) {
        double term = 1;
        for (Index k = 1; s + k * width < end; ++k)
          z[s] += (term *= x / static_cast<double>(k)) * z[s + k * width];
        z[s] *= decay;
      }
    }
    state = end;
  }
}

/// A link's T takes the state's error from one query to the next: Φ, and I - cuᵀ/d at each row.
void write_links(const Chains& chains, const Merged& merged, const Numbers& exits, double* links) {
  const Index size = chains.states;
  const Stretch& rows = merged.rows;
  Numbers transfer(size * size);
  Numbers u(size);
  Index i = merged.places.front();
  for (const Index place : merged.places) {
    for (; i <= place; ++i) {
      if (i > merged.places.front()) advance(chains, rows.times[i] - rows.times[i - 1], transfer);
      if (i % kStretch == 0) cpu::checkpoint();
      const double* features = rows.features + i * chains.features;
      for (Index b = 0, state = 0; b < chains.count; ++b) {
        const auto [order, width] = chains.each[b];
        std::copy_n(features, width, &u[state]);
        features += width;
        state += order * width;
      }
      for (Index row = 0; row < size && i < place; ++row) {
        double* const z = &transfer[row * size];
        const double seen =
            std::inner_product(u.begin(), u.end(), z, 0.0) / (rows.variances[i] + rows.noise[i]);
        for (Index s = 0; s < size; ++s) z[s] -= seen * rows.gains[i * size + s];
      }
    }
    links = std::copy_n(rows.gains + place * size, size, links);
    links = std::copy_n(&exits[place * size], size, links);
    links = std::ranges::copy(transfer, links).out;
    for (Index k = 0; k < size * size; ++k) transfer[k] = k % (size + 1) == 0 ? 1 : 0;
  }
}

void answer(const StateSpace& op, Passes passes, const Frame& frame,
            std::span<const Query> queries) {
  const bool joint = op.kind == StateSpace::Kind::kJoint;
  const Merged merged(op, frame, queries);
  const Index count = merged.rows.count;
  const auto half = [&](Index k) {
    const double* const from = frame.in<double>(7) + k * op.half_mark();
    return Numbers(from, from + op.half_mark());
  };
  Numbers moments(2 * count);
  Numbers exits(joint ? count * op.states : 0);
  const Smoothed out{moments.data(), &moments[count], joint ? exits.data() : nullptr,
                     nullptr,        nullptr,         nullptr};
  passes.forwards(merged.rows, half(2 * merged.first).data(), true, kIgnore);
  passes.backwards(merged.rows, out, half(2 * merged.last + 1).data(), kIgnore);
  for (Index k = 0; k < std::ssize(queries); ++k) {
    frame.out<double>(0)[queries[k].number] = out.first[merged.places[k]];
    frame.out<double>(0)[op.m + queries[k].number] = out.second[merged.places[k]];
    if (joint) frame.out<std::int32_t>(1)[k] = queries[k].number;
  }
  if (joint) write_links(passes.chains(), merged, exits, frame.out<double>(2));
}

/// Queries that have different marks are answered apart, unless their links are wanted.
void run_predict(const StateSpace& op, const Passes& passes, const Frame& frame) {
  const std::vector<Query> queries = sorted_queries(op, frame);
  std::vector<Index> starts{0};
  for (Index k = 1; k < op.m && op.kind == StateSpace::Kind::kPredict; ++k) {
    if (mark_of(op, queries[k]) != mark_of(op, queries[k - 1])) starts.push_back(k);
  }
  starts.push_back(op.m);
  cpu::parallel_for(std::ssize(starts) - 1, [&](Index k) {
    answer(op, passes, frame, std::span(queries).subspan(starts[k], starts[k + 1] - starts[k]));
  });
}

}  // namespace

Step prepare(const StateSpace& op, const Recursions& recursions) {
  using enum StateSpace::Kind;
  const auto run = [op, &recursions](const Frame& frame) {
    const Passes passes(op, recursions, frame);
    if (op.kind == kDensity) return run_density(op, passes, frame);
    if (op.kind == kSolve) return run_solve(op, passes, frame);
    run_predict(op, passes, frame);
  };
  Layout layout;
  layout.add(recorded_rows(op), (2 + op.states) * width_of(DType::kFloat64));
  const Index rows = op.m + (op.kind == kPredict ? std::min(op.n, op.m * kStretch) : op.n);
  return {run, layout.bytes(), work(16, rows, 8 + op.half_mark())};
}

}  // namespace matheron::host
