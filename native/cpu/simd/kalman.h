#pragma once

#include "cpu/simd/functions.h"
#include "host/kalman.h"

// Kalman's filter and the smoother of de Jong, "Smoothing and Interpolation with the State-Space
// Model", in the form of Foreman-Mackey et al., "Fast and Scalable Gaussian Process Modeling".
//
// For a later row j, k(t_j, t_i) = u_jᵀ Φ(t_j - t_i) v_i. In each chain, u has the features at the
// power 0, v has them at every power times the coefficients, and Φ = e^-x exp(xU), where U shifts
// the powers down. So Φ is a scaling and a few shears, and a row costs a few passes over a matrix.
//
// Forwards, f is the state's mean and S the covariance that earlier rows explain:
//     c = v - Su,  d = u·c + noise,  e = y - u·f,  f += c·e/d,  S += ccᵀ/d.
// Backwards, r = Σ Φᵀu α over later rows, and N is its covariance:
//     g = Nc/d,  α = (e - c·r)/d,  D = (1 + c·g)/d,  r += uα,  N += D·uuᵀ - guᵀ - ugᵀ.
// The derivative by v is αr + g. That by a rate needs the same sums with each later row weighted by
// its distance in time, r′ and N′, which run backwards too. So no matrix is stored for any row.

namespace matheron::cpu::simd::MATHERON_LEVEL {

/// The algebra of states. With kOrder > 0 the kernel is one chain of one feature, whose state stays
/// in registers. Otherwise arrays are padded to whole vectors.
template <Index kOrder>
class States {
 public:
  static constexpr bool kSmall = kOrder > 0;
  static constexpr Index kStep = kSmall ? 1 : kLanes<double>;
  /// Room for a recursion's arrays, if they are small.
  static constexpr Index kLocal = kSmall ? (16 + 2 * kOrder) * kOrder : 1;

  MATHERON_INLINE States(const host::Chains& chains, double* local, double* scratch)
      : chains_(chains), decays_(scratch) {
    free_ = kSmall ? local : scratch + chains.count * StateSpace::kStretch;
  }

  MATHERON_INLINE Index size() const { return kSmall ? kOrder : chains_.states; }
  MATHERON_INLINE Index stride() const { return (size() + kStep - 1) / kStep * kStep; }
  MATHERON_INLINE Index features() const { return kSmall ? 1 : chains_.features; }

  /// A new array of zeros.
  MATHERON_INLINE double* array(Index rows = 1) {
    double* const made = free_;
    free_ += rows * stride();
    for (Index k = 0; k < rows * stride(); ++k) made[k] = 0;
    return made;
  }

  /// A new array, from rows that are not padded; and the way back.
  MATHERON_INLINE double* read(const double* from, Index rows = 1) {
    double* const made = array(rows);
    for (Index i = 0; i < rows; ++i) copy(from + i * size(), made + i * stride());
    return made;
  }
  MATHERON_INLINE void write(const double* from, double* to, Index rows) const {
    for (Index i = 0; i < rows; ++i) copy(from + i * stride(), to + i * size());
  }
  MATHERON_INLINE void copy(const double* from, double* to) const {
    for (Index s = 0; s < size(); ++s) to[s] = from[s];
  }

  /// Calls visit(its number, the chain, its first state, its first feature).
  template <class Visit>
  MATHERON_INLINE void for_chains(const Visit& visit) const {
    if constexpr (kSmall) return visit(0, Chain{kOrder, 1}, 0, 0);
    for (Index b = 0, state = 0, feature = 0; b < chains_.count; ++b) {
      const Chain chain = chains_.each[b];
      visit(b, chain, state, feature);
      state += chain.order * chain.width;
      feature += chain.width;
    }
  }

  /// Calls visit(state, its feature, its power).
  template <class Visit>
  MATHERON_INLINE void for_states(const Visit& visit) const {
    for_chains([&](Index, Chain chain, Index state, Index feature) {
      for (Index power = 0; power < chain.order; ++power, state += chain.width) {
        for (Index j = 0; j < chain.width; ++j) visit(state + j, feature + j, power);
      }
    });
  }

  /// Tabulates e^-x for each chain and each of some gaps, whose array is kStretch long.
  MATHERON_INLINE void tabulate(const double* gaps, Index count) const {
    for_chains([&](Index b, Chain, Index, Index) {
      for (Index i = 0; i < count; i += kLanes<double>) {
        const auto x = Math<double>::cap(load(gaps + i) * chains_.rates[b]);
        store(decays_ + b * StateSpace::kStretch + i, Math<double>::decay(x));
      }
    });
  }

  /// Each state's e^-x for gap i.
  MATHERON_INLINE void decays(Index i, double* to) const {
    for_chains([&](Index b, Chain chain, Index state, Index) {
      const double decay = decays_[b * StateSpace::kStretch + i];
      for (Index s = 0; s < chain.order * chain.width; ++s) to[state + s] = decay;
    });
  }

  /// (z, Z) ← (Ez, EZEᵀ) for E = exp(xU), or its transpose. Z's rows follow z.
  template <bool kTransposed>
  MATHERON_INLINE void shear(double gap, double* z) const {
    for_chains([&](Index b, Chain chain, Index state, Index) {
      const double exponent = gap * chains_.rates[b];
      const double x = exponent < 709 ? exponent : 709;
      for (Index k = 0; k + 1 < chain.order; ++k) {
        const Index to = state + (kTransposed ? chain.order - 1 - k : k) * chain.width;
        double term = 1;
        for (Index step = 1; k + step < chain.order; ++step) {
          term *= x * (1 / static_cast<double>(step));
          const Index from = to + (kTransposed ? -step : step) * chain.width;
          add(term, z + (1 + from) * stride(), z + (1 + to) * stride(), chain.width);
          for (Index i = 0; i <= size(); ++i) {
            double* const row = z + i * stride();
            for (Index j = 0; j < chain.width; ++j) row[to + j] += term * row[from + j];
          }
        }
      }
    });
  }

  /// (z, Z) ← (Dz, DZD), and product ← Zᵀx.
  MATHERON_INLINE void decay(const double* d, double* z, const double* x, double* product) const {
    for_panels([&]<Index kWide>(Index j) {
      Lane scales[kWide];
      Lane sums[kWide] = {};
      for (Index k = 0; k < kWide; ++k) {
        scales[k] = get(d + j + k * kStep);
        put(z + j + k * kStep, get(z + j + k * kStep) * scales[k]);
      }
      for (Index i = 0; i < size(); ++i) {
        double* const row = z + (1 + i) * stride() + j;
        const double own = d[i];
        const double weight = x[i];
        for (Index k = 0; k < kWide; ++k) {
          const Lane value = get(row + k * kStep) * (scales[k] * own);
          put(row + k * kStep, value);
          sums[k] += value * weight;
        }
      }
      for (Index k = 0; k < kWide; ++k) put(product + j + k * kStep, sums[k]);
    });
  }

  /// Z += scale·abᵀ, and scale·baᵀ too if kBoth.
  template <bool kBoth>
  MATHERON_INLINE void add_outer(double scale, const double* a, const double* b, double* z) const {
    for_panels([&]<Index kWide>(Index j) {
      Lane as[kWide];
      Lane bs[kWide];
      for (Index k = 0; k < kWide; ++k) {
        as[k] = get(a + j + k * kStep) * scale;
        bs[k] = get(b + j + k * kStep) * scale;
      }
      for (Index i = 0; i < size(); ++i) {
        double* const row = z + (1 + i) * stride() + j;
        const double ai = a[i];
        const double bi = b[i];
        for (Index k = 0; k < kWide; ++k) {
          const Lane value = get(row + k * kStep) + bs[k] * ai;
          put(row + k * kStep, kBoth ? value + as[k] * bi : value);
        }
      }
    });
  }

  /// to += scale·from.
  MATHERON_INLINE void add(double scale, const double* from, double* to, Index rows = 1) const {
    for (Index k = 0; k < rows * stride(); k += kStep)
      put(to + k, get(to + k) + get(from + k) * scale);
  }

  /// to ← a∘b + scale·c.
  MATHERON_INLINE void fuse(const double* a, const double* b, double scale, const double* c,
                            double* to) const {
    for (Index k = 0; k < stride(); k += kStep)
      put(to + k, get(a + k) * get(b + k) + get(c + k) * scale);
  }

  MATHERON_INLINE double dot(const double* a, const double* b) const {
    Lane sum = get(a) * get(b);
    for (Index k = kStep; k < stride(); k += kStep) sum += get(a + k) * get(b + k);
    if constexpr (kSmall) {
      return sum;
    } else {
      return sum_lanes<double>(sum);
    }
  }

 private:
  MATHERON_INLINE static auto get(const double* from) {
    if constexpr (kSmall) {
      return *from;
    } else {
      return load(from);
    }
  }

  using Lane = decltype(get(nullptr));

  MATHERON_INLINE static void put(double* to, Lane value) {
    if constexpr (kSmall) {
      *to = value;
    } else {
      store(to, value);
    }
  }

  /// Calls visit<vectors>(first column) across a matrix, in panels that fill the registers.
  template <class Visit>
  MATHERON_INLINE void for_panels(const Visit& visit) const {
    if constexpr (kSmall) return visit.template operator()<kOrder>(0);
    Index j = 0;
    for (; j + 4 * kStep <= stride(); j += 4 * kStep) visit.template operator()<4>(j);
    if (j + 3 * kStep == stride()) visit.template operator()<3>(j);
    if (j + 2 * kStep == stride()) visit.template operator()<2>(j);
    if (j + kStep == stride()) visit.template operator()<1>(j);
  }

  const host::Chains chains_;
  double* decays_;
  double* free_;
};

constexpr double kUnobserved = __builtin_inf();

/// Finite and not negative, whatever the times.
MATHERON_INLINE double gap_between(double earlier, double later) {
  const double gap = later - earlier;
  return gap > 0 ? (gap < 1e300 ? gap : 1e300) : 0;
}

template <Index kOrder>
[[gnu::flatten]] double filter_as(const host::Chains& chains, const host::Stretch rows,
                                  double* state, double* scratch) {
  double local[States<kOrder>::kLocal];
  States<kOrder> states(chains, local, scratch);
  double* const f = states.read(state, 1 + states.size());
  const double* const coefficients = states.read(chains.coefficients);
  double* const decays = states.array();
  double* const phi = states.array();
  double* const u = states.array();
  double* const c = states.array();
  double gaps[StateSpace::kStretch] = {};
  for (Index i = 0; i < rows.count; ++i) {
    gaps[i] = gap_between(i > 0 ? rows.times[i - 1] : rows.before, rows.times[i]);
  }
  states.tabulate(gaps, rows.count);

  for (Index i = 0; i < rows.count; ++i) {
    const double* const features = rows.features + i * states.features();
    states.for_states([&](Index s, Index j, Index power) {
      phi[s] = features[j];
      if (power == 0) u[s] = features[j];
    });
    states.decays(i, decays);
    states.template shear<false>(gaps[i], f);
    states.decay(decays, f, u, c);
    states.fuse(phi, coefficients, -1, c, c);
    const double variance = states.dot(u, c);
    const double error = rows.targets[i] - states.dot(u, f);
    const double weight = 1 / (variance + rows.noise[i]);
    states.add(error * weight, c, f);
    states.template add_outer<false>(weight, c, c, f);
    states.copy(c, rows.gains + i * states.size());
    rows.errors[i] = error;
    rows.variances[i] = variance;
  }
  states.write(f, state, 1 + states.size());

  Vector<double> total{};
  for (Index i = 0; i < rows.count; i += kLanes<double>) {
    const Index left = rows.count - i;
    const auto d = load_first(rows.variances + i, left) + load_first(rows.noise + i, left);
    const auto e = load_first(rows.errors + i, left);
    const auto each = (Math<double>::log(d) + e * e / d) * 0.5 + kHalfLog2Pi;
    const auto counted = lane_numbers<double>() < static_cast<double>(left) && d != kUnobserved;
    total -= counted ? each : Vector<double>{};
  }
  return sum_lanes<double>(total);
}

template <Index kOrder, bool kSlopes>
[[gnu::flatten]] void smooth_as(const host::Chains& chains, const host::Stretch rows,
                                const host::Smoothed out, double* state, double* scratch) {
  double local[States<kOrder>::kLocal];
  States<kOrder> states(chains, local, scratch);
  const Index height = 1 + states.size();
  double* const r = states.read(state, height);
  double* const timed = kSlopes ? states.read(state + height * states.size(), height) : nullptr;
  const double* const coefficients = states.read(chains.coefficients);
  double* const decays = states.array();
  double* const phi = states.array();
  double* const u = states.array();
  double* const c = states.array();
  double* const g = states.array();
  double* const timed_g = states.array();
  // The derivatives by v so far, times the features: plain, and weighted by distance.
  double* const by_coefficients = states.array();
  double* const by_rates = states.array();
  double gaps[StateSpace::kStretch] = {};
  for (Index i = 0; i < rows.count; ++i) {
    gaps[i] = gap_between(rows.times[i], i + 1 < rows.count ? rows.times[i + 1] : rows.after);
  }
  states.tabulate(gaps, rows.count);

  for (Index i = rows.count - 1; i >= 0; --i) {
    const double* const features = rows.features + i * states.features();
    states.for_states([&](Index s, Index j, Index power) {
      phi[s] = features[j];
      if (power == 0) u[s] = features[j];
    });
    states.copy(rows.gains + i * states.size(), c);
    states.decays(i, decays);
    if constexpr (kSlopes) {
      states.add(gaps[i], r, timed, height);
      states.template shear<true>(gaps[i], timed);
      states.decay(decays, timed, c, timed_g);
    }
    states.template shear<true>(gaps[i], r);
    states.decay(decays, r, c, g);

    const double error = rows.errors[i] - states.dot(c, r);
    const double shrinkage = states.dot(c, g);
    const double weight = 1 / (rows.variances[i] + rows.noise[i]);
    const double alpha = error * weight;
    const double precision = (1 + shrinkage * weight) * weight;
    const bool observed = kSlopes || rows.noise[i] != kUnobserved;
    out.first[i] = observed ? alpha : rows.targets[i] - error;
    out.second[i] = observed ? precision : rows.variances[i] - shrinkage;
    if (!kSlopes && out.exits != nullptr) {
      for (Index s = 0; s < states.size(); ++s) out.exits[i * states.size() + s] = u[s] - g[s];
    }

    if constexpr (kSlopes) {
      const double by_noise = (alpha * alpha - precision) / 2;
      for (Index s = 0; s < states.stride(); ++s) {
        c[s] = alpha * r[s] + weight * g[s] + by_noise * u[s];
        by_coefficients[s] += c[s] * phi[s];
        by_rates[s] += (alpha * timed[s] + weight * timed_g[s]) * phi[s];
      }
      double* const by_features = out.features + i * states.features();
      states.for_states([&](Index s, Index j, Index power) {
        by_features[j] = (power == 0 ? 0 : by_features[j]) + c[s] * coefficients[s];
      });
      states.template add_outer<false>(-weight, u, timed_g, timed);
    }
    for (Index s = 0; s < states.stride(); ++s) g[s] = precision / 2 * u[s] - weight * g[s];
    states.add(alpha, u, r);
    states.template add_outer<true>(1, u, g, r);
  }

  states.write(r, state, height);
  if constexpr (kSlopes) {
    states.write(timed, state + height * states.size(), height);
    // dΦ/d(rate) = τ·Φ·(U - I).
    states.for_chains([&](Index b, Chain chain, Index first, Index) {
      const Index end = first + chain.order * chain.width;
      for (Index s = first; s < end; ++s) {
        const double next = s + chain.width < end ? coefficients[s + chain.width] : 0;
        out.rates[b] += by_rates[s] * (next - coefficients[s]);
        out.coefficients[s] += by_coefficients[s];
      }
    });
  }
}

/// Calls body<kOrder>() for the `States` that suit a kernel.
template <class Body>
MATHERON_INLINE auto with_order(const host::Chains& chains, const Body& body) {
  switch (chains.features == 1 ? chains.states : 0) {
    case 1:
      return body.template operator()<1>();
    case 2:
      return body.template operator()<2>();
    case 3:
      return body.template operator()<3>();
    default:
      return body.template operator()<0>();
  }
}

inline double filter(const host::Chains& chains, const host::Stretch& rows, double* state,
                     double* scratch) {
  return with_order(
      chains, [&]<Index kOrder>() { return filter_as<kOrder>(chains, rows, state, scratch); });
}

inline void smooth(const host::Chains& chains, const host::Stretch& rows, const host::Smoothed& out,
                   double* state, double* scratch) {
  with_order(chains, [&]<Index kOrder>() {
    const auto as = out.rates == nullptr ? smooth_as<kOrder, false> : smooth_as<kOrder, true>;
    as(chains, rows, out, state, scratch);
  });
}

constexpr host::Recursions kRecursions{filter, smooth};

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
