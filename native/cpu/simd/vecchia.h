#pragma once

#include "cpu/simd/functions.h"
#include "cpu/simd/routines.h"
#include "math/vecchia.h"

// Vecchia's conditionals, one in each lane.

namespace matheron::cpu::simd::MATHERON_LEVEL {

/// As `Vector`, which has an attribute that a template argument would lose.
using Lanes = double __attribute__((vector_size(kVectorBytes)));

/// The point at one place in a set: the neighbours come first.
MATHERON_INLINE Index member(const Conditionals& sets, Index set, Index place) {
  if (set >= sets.end || sets.rows[set] < 0) return -1;
  return place == sets.count ? sets.rows[set] : sets.neighbours[set * sets.count + place];
}

MATHERON_INLINE void gather(const Conditionals& sets, const SetLayout& at, Index first,
                            double* memory) {
  constexpr Index kStep = kLanes<double>;
  const Index width = sets.form->width;
  for (Index lane = 0; lane < kStep; ++lane) {
    double* const own = memory + lane;
    for (Index place = 0; place < at.size; ++place) {
      const Index i = member(sets, first + lane, place);
      double* const features = own + (at.features + place * width) * kStep;
      for (Index d = 0; d < width; ++d)
        features[d * kStep] = i < 0 ? 0 : sets.features[i * width + d];
      own[(at.noise + place) * kStep] = i < 0 ? 0 : sets.noise[i];
      own[(at.targets + place) * kStep] = i < 0 ? 0 : sets.targets[i];
      own[(at.present + place) * kStep] = i < 0 ? 0 : 1;
    }
  }
}

template <bool kSlopes>
double conditionals_with(const Conditionals& sets) {
  constexpr Index kStep = kLanes<double>;
  const KernelForm& form = *sets.form;
  const SetLayout at(form, sets.count);
  auto* const memory = reinterpret_cast<Lanes*>(sets.scratch);
  const Conditional<Math<double>, Lanes*> conditional(form, sets.weights, sets.shapes, at, memory);
  const Index each = at.parameters - at.slopes;
  Vector<double> total{};
  for (Index first = sets.begin; first < sets.end; first += kStep) {
    gather(sets, at, first, sets.scratch);
    conditional.template run<kSlopes>();
    const Vector<double> z = memory[at.scalars + 1];
    total += Math<double>::log(memory[at.scalars]) -
             (z * z * 0.5 + memory[at.present + sets.count] * kHalfLog2Pi);
    // Copies `count` numbers of each lane from `offset`, to consecutive rows.
    const auto copy_out = [&](Index offset, Index count, double* to) {
      for (Index lane = 0; lane < smaller(kStep, sets.end - first); ++lane) {
        for (Index k = 0; k < count; ++k) *to++ = sets.scratch[(offset + k) * kStep + lane];
      }
    };
    copy_out(at.scalars, 2, sets.scalars + 2 * first);
    if constexpr (kSlopes) {
      copy_out(at.slopes, each, sets.slopes + (first - sets.begin) * each);
      for (Index k = 0; k < at.total - at.parameters; ++k) {
        sets.parameters[k] += sum_lanes<double>(memory[at.parameters + k]);
      }
    }
  }
  return sum_lanes<double>(total);
}

inline double conditionals(const Conditionals& sets) {
  return sets.slopes == nullptr ? conditionals_with<false>(sets) : conditionals_with<true>(sets);
}

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
