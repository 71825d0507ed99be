#pragma once

#include "core/types.h"
#include "math/profiles.h"

// The density of one row given its neighbours, and its derivatives. A value is a number on the GPU,
// where each thread has a row, and a vector on the CPU, where each lane has one.
//
// Let A be the covariance of the neighbours and then the row, LLᵀ = A, and b the last row of L⁻¹.
// Then z = b·y is standard normal, and the log-density is log b_last - z²/2 - log(2π)/2. Its
// derivative by A is (pbᵀ + bpᵀ)/2 with p = z·α + (z² - 1)·b/2, where α solves the neighbours
// alone.

namespace matheron {

/// After a point's derivatives by its features: by its noise, by its target, and its share of the
/// diagonal of the precision.
constexpr Index kRowSlopes = 3;

/// Where the arrays of one set of points begin, in its working memory.
struct SetLayout {
  Index size, pairs;
  /// Inputs: features [size, width]; noise, and 1 for a real point or 0 for padding, [size].
  Index features, noise, present;
  /// The lower triangle of A and then of L, by rows, followed by the targets as one more row.
  Index triangle, targets;
  Index reciprocals, b, p;
  /// For each factor, its values, slopes and shape's slopes, [3, pairs]; and one more [pairs].
  Index jets, others;
  /// Results: b_last and z; [size, width + kRowSlopes]; and those by the weights and shapes.
  Index scalars, slopes, parameters;
  Index total = 0;

  MATHERON_INLINE SetLayout(const KernelForm& form, Index neighbours)
      : size(neighbours + 1), pairs(size * (size + 1) / 2) {
    features = add(size * form.width);
    noise = add(size);
    present = add(size);
    triangle = add(pairs);
    targets = add(size);
    reciprocals = add(size);
    b = add(size);
    p = add(size);
    jets = add(3 * pairs * form.factor_count);
    others = add(pairs);
    scalars = add(2);
    slopes = add(size * (form.width + kRowSlopes));
    parameters = add(form.term_count + form.factor_count);
  }

  MATHERON_INLINE Index add(Index count) { return (total += count) - count; }
};

/// `Array` is like a pointer to the values of `Math`.
template <class Math, class Array>
class Conditional {
 public:
  MATHERON_INLINE Conditional(const KernelForm& form, const double* weights, const double* shapes,
                              const SetLayout& at, Array memory)
      : form_(form), weights_(weights), shapes_(shapes), at_(at), memory_(memory) {}

  template <bool kSlopes>
  MATHERON_INLINE void run() const {
    for (int f = 0; f < form_.factor_count; ++f) evaluate<kSlopes>(f);
    assemble();
    factorise();
    const Index last = at_.size - 1;
    memory_[at_.scalars] = memory_[at_.reciprocals + last];
    memory_[at_.scalars + 1] = memory_[at_.targets + last];
    if constexpr (kSlopes) {
      solve();
      pull_back();
    }
  }

 private:
  using V = typename Math::Value;

  MATHERON_INLINE Array row(Index i) const { return memory_ + (at_.triangle + i * (i + 1) / 2); }
  MATHERON_INLINE Array point(Index i) const { return memory_ + (at_.features + i * form_.width); }
  MATHERON_INLINE Array slopes_of(Index i) const {
    return memory_ + (at_.slopes + i * (form_.width + kRowSlopes));
  }
  MATHERON_INLINE Array jet(Index factor, Index part) const {
    return memory_ + (at_.jets + (3 * factor + part) * at_.pairs);
  }

  template <Profile kProfile, bool kSlopes>
  MATHERON_INLINE void evaluate_as(int index) const {
    const KernelFactor factor = form_.factors[index];
    const Array values = jet(index, 0);
    for (Index i = 0, pair = 0; i < at_.size; ++i) {
      const Array a = point(i);
      for (Index j = 0; j <= i; ++j, ++pair) {
        const Array b = point(j);
        V s{};
        for (Index d = factor.begin; d < factor.end; ++d) {
          s += kProfile == Profile::kPower ? a[d] * b[d] : (a[d] - b[d]) * (a[d] - b[d]);
        }
        values[pair] = s;
      }
    }
    const double shape = shapes_[index];
    const Array slopes = jet(index, 1);
    const Array shape_slopes = jet(index, 2);
    for (Index pair = 0; pair < at_.pairs; ++pair) {
      const auto found = evaluate_profile<kProfile, Math>(V(values[pair]), shape, factor.degree);
      values[pair] = found.value;
      if constexpr (kSlopes) slopes[pair] = found.slope;
      if constexpr (kSlopes && kProfile == Profile::kRationalQuadratic) {
        shape_slopes[pair] = found.shape_slope;
      }
    }
  }

  template <bool kSlopes>
  MATHERON_INLINE void evaluate(int index) const {
    switch (form_.factors[index].profile) {
      case Profile::kRbf:
        return evaluate_as<Profile::kRbf, kSlopes>(index);
      case Profile::kMatern12:
        return evaluate_as<Profile::kMatern12, kSlopes>(index);
      case Profile::kMatern32:
        return evaluate_as<Profile::kMatern32, kSlopes>(index);
      case Profile::kMatern52:
        return evaluate_as<Profile::kMatern52, kSlopes>(index);
      case Profile::kRationalQuadratic:
        return evaluate_as<Profile::kRationalQuadratic, kSlopes>(index);
      case Profile::kPower:
        return evaluate_as<Profile::kPower, kSlopes>(index);
    }
  }

  /// Calls visit(pair, the product of the factors in `set`) for each pair.
  template <class Visit>
  MATHERON_INLINE void for_products(std::uint32_t set, const Visit& visit) const {
    Index chosen[KernelForm::kMaxFactors];
    int count = 0;
    for (int f = 0; f < form_.factor_count; ++f) {
      if ((set >> f & 1U) != 0) chosen[count++] = at_.jets + 3 * at_.pairs * f;
    }
    for (Index pair = 0; pair < at_.pairs; ++pair) {
      V product = count == 0 ? V{} + 1.0 : memory_[chosen[0] + pair];
      for (int k = 1; k < count; ++k) product *= memory_[chosen[k] + pair];
      visit(pair, product);
    }
  }

  /// Padding gets a row of the identity.
  MATHERON_INLINE void assemble() const {
    const Array all = row(0);
    for (Index pair = 0; pair < at_.pairs; ++pair) all[pair] = V{};
    for (int t = 0; t < form_.term_count; ++t) {
      const double weight = weights_[t];
      for_products(form_.terms[t], [&](Index pair, V product) { all[pair] += product * weight; });
    }
    const Array present = memory_ + at_.present;
    for (Index i = 0; i < at_.size; ++i) {
      const Array own = row(i);
      const V mask = present[i];
      for (Index j = 0; j < i; ++j) own[j] *= mask * present[j];
      own[i] = (own[i] + memory_[at_.noise + i]) * mask + (1.0 - mask);
    }
  }

  /// Column j of L, for kRows rows at once so that their sums overlap.
  template <Index kRows>
  MATHERON_INLINE void eliminate(Index i, Index j, V reciprocal) const {
    const Array pivot = row(j);
    Array rows[kRows];
    V sums[kRows];
    for (Index r = 0; r < kRows; ++r) {
      rows[r] = row(i + r);
      sums[r] = rows[r][j];
    }
    for (Index k = 0; k < j; ++k) {
      const V entry = pivot[k];
      for (Index r = 0; r < kRows; ++r) sums[r] -= rows[r][k] * entry;
    }
    for (Index r = 0; r < kRows; ++r) rows[r][j] = sums[r] * reciprocal;
  }

  /// The targets' row becomes L⁻¹y.
  MATHERON_INLINE void factorise() const {
    for (Index j = 0; j < at_.size; ++j) {
      eliminate<1>(j, j, V{} + 1.0);
      const V reciprocal = 1.0 / Math::sqrt(row(j)[j]);
      memory_[at_.reciprocals + j] = reciprocal;
      Index i = j + 1;
      for (; i + 6 <= at_.size + 1; i += 6) eliminate<6>(i, j, reciprocal);
      for (; i + 2 <= at_.size + 1; i += 2) eliminate<2>(i, j, reciprocal);
      if (i <= at_.size) eliminate<1>(i, j, reciprocal);
    }
  }

  /// b and p, by substitution in Lᵀ, and the derivatives that need nothing more.
  MATHERON_INLINE void solve() const {
    const Array b = memory_ + at_.b;
    const Array p = memory_ + at_.p;
    const Index last = at_.size - 1;
    const V z = memory_[at_.targets + last];
    for (Index i = 0; i < last; ++i) {
      b[i] = V{};
      p[i] = memory_[at_.targets + i] * z;
    }
    b[last] = memory_[at_.present + last];
    p[last] = (z * z - 1.0) * 0.5 * b[last];
    for (Index i = last; i >= 0; --i) {
      const Array own = row(i);
      const V bi = b[i] *= memory_[at_.reciprocals + i];
      const V pi = p[i] *= memory_[at_.reciprocals + i];
      for (Index k = 0; k < i; ++k) {
        b[k] -= own[k] * bi;
        p[k] -= own[k] * pi;
      }
      const Array slopes = slopes_of(i);
      for (Index d = 0; d < form_.width; ++d) slopes[d] = V{};
      slopes[form_.width] = pi * bi;
      slopes[form_.width + 1] = -z * bi;
      slopes[form_.width + 2] = bi * bi;
    }
  }

  /// From the derivatives by each pair's squared distance, or its dot product, to the features'.
  MATHERON_INLINE void pull_back_features(KernelFactor factor, Array by_pair) const {
    const bool power = factor.profile == Profile::kPower;
    for (Index d = factor.begin; d < factor.end; ++d) {
      for (Index i = 0, pair = 0; i < at_.size; ++i) {
        const V own = point(i)[d];
        V sum{};
        for (Index j = 0; j <= i; ++j, ++pair) {
          const V slope = by_pair[pair];
          const V other = point(j)[d];
          const V change = power ? slope * other : (slope + slope) * (own - other);
          sum += change;
          slopes_of(j)[d] += power ? slope * own : -change;
        }
        slopes_of(i)[d] += sum;
      }
    }
  }

  MATHERON_INLINE void pull_back() const {
    const Array b = memory_ + at_.b;
    const Array p = memory_ + at_.p;
    const Array cotangent = row(0);
    for (Index i = 0; i < at_.size; ++i) {
      const Array own = row(i);
      for (Index j = 0; j < i; ++j) own[j] = p[i] * b[j] + b[i] * p[j];
      own[i] = p[i] * b[i];
    }
    const Array parameters = memory_ + at_.parameters;
    for (int t = 0; t < form_.term_count; ++t) {
      V sum{};
      for_products(form_.terms[t], [&](Index pair, V value) { sum += value * cotangent[pair]; });
      parameters[t] = sum;
    }
    for (int f = 0; f < form_.factor_count; ++f) {
      const bool shaped = form_.factors[f].profile == Profile::kRationalQuadratic;
      const Array slopes = jet(f, 1);
      const Array shape_slopes = jet(f, 2);
      V by_shape{};
      // The derivative of the kernel by this factor.
      const Array others = memory_ + at_.others;
      for (Index pair = 0; pair < at_.pairs; ++pair) others[pair] = V{};
      for (int t = 0; t < form_.term_count; ++t) {
        if ((form_.terms[t] >> f & 1U) == 0) continue;
        const double weight = weights_[t];
        for_products(form_.terms[t] & ~(1U << f),
                     [&](Index pair, V product) { others[pair] += product * weight; });
      }
      for (Index pair = 0; pair < at_.pairs; ++pair) {
        const V by_value = others[pair] * cotangent[pair];
        if (shaped) by_shape += by_value * shape_slopes[pair];
        slopes[pair] *= by_value;
      }
      parameters[form_.term_count + f] = by_shape;
      pull_back_features(form_.factors[f], slopes);
    }
  }

  const KernelForm& form_;
  const double* weights_;
  const double* shapes_;
  const SetLayout at_;
  const Array memory_;
};

}  // namespace matheron
