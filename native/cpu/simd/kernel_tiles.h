#pragma once

#include "cpu/simd/kernel_strip.h"

// What consumes strips of kernel values: the matrix, the product and their derivative.

namespace matheron::cpu::simd::MATHERON_LEVEL {

/// Enough for any of the three.
inline Index kernel_scratch(const KernelForm& form, Index width) {
  const Index strips = 2 + 3 * Index{form.factor_count};
  const Index sums = kRows * larger(width, form.width) + form.term_count + form.factor_count;
  return (strips * kStripSize + sums) * kVectorBytes;
}

template <class T>
void kernel_matrix(const KernelTile<T>& tile, Matrix<T> out) {
  auto* const values = reinterpret_cast<Vector<T>*>(tile.scratch);
  for (Index row = tile.top; row < tile.bottom; row += kRows) {
    const Index rows = smaller(kRows, tile.bottom - row);
    for (Index i = row; tile.upper && i < row + rows; ++i) {
      const Index zeros = larger(0, smaller(row, tile.right) - tile.left);
      __builtin_memset(out.data + i * out.stride + tile.left, 0, zeros * sizeof(T));
    }
    for_each_strip(tile, row, [&](Strip strip) {
      strip.single = rows == 1;
      evaluate_kernel(tile, strip, values);
      if (tile.upper) keep_upper(strip, T(1), values);
      for (Index r = 0; r < rows; ++r) {
        for (Index v = 0, j = strip.first * kLanes<T>; v < strip.vectors; ++v, j += kLanes<T>) {
          store_first(out.data + (row + r) * out.stride + j, values[v * kRows + r], tile.right - j);
        }
      }
    });
  }
}

/// sums[v, c] += Σ_r K[v, r]·values[r, c]. Two vectors share each broadcast.
template <class T>
void add_to_columns(const Vector<T>* kernel, Index vectors, const T* values, Index width,
                    Vector<T>* __restrict sums) {
  for (Index v = 0; v < vectors; v += 2) {
    Vector<T> k[2 * kRows];
#pragma GCC unroll 16
    for (Index i = 0; i < 2 * kRows; ++i) k[i] = kernel[v * kRows + i];
    for (Index c = 0; c < width; ++c) {
      Vector<T> first = sums[v * width + c];
      Vector<T> second = sums[(v + 1) * width + c];
#pragma GCC unroll 8
      for (Index r = 0; r < kRows; ++r) {
        first += k[r] * values[r * width + c];
        second += k[kRows + r] * values[r * width + c];
      }
      sums[v * width + c] = first;
      sums[(v + 1) * width + c] = second;
    }
  }
}

/// sums[c, r] += Σ_v K[v, r]·values[v, c] for kCount columns c, lane by lane.
template <Index kCount, class V>
MATHERON_INLINE void add_to_rows(const V* kernel, Index vectors, const V* values, Index width,
                                 V* sums) {
  V partial[kCount * kRows];
#pragma GCC unroll 24
  for (Index i = 0; i < kCount * kRows; ++i) partial[i] = sums[i];
  for (Index v = 0; v < vectors; ++v) {
#pragma GCC unroll 8
    for (Index r = 0; r < kRows; ++r) {
#pragma GCC unroll 3
      for (Index c = 0; c < kCount; ++c) {
        partial[c * kRows + r] += kernel[v * kRows + r] * values[v * width + c];
      }
    }
  }
#pragma GCC unroll 24
  for (Index i = 0; i < kCount * kRows; ++i) sums[i] = partial[i];
}

/// Adds the lanes of sums[c, r] to rows[r, c], and clears them.
template <class T>
void flush_rows(Vector<T>* sums, Index width, T* rows) {
  for (Index c = 0; c < width; ++c) {
    for (Index r = 0; r < kRows; ++r) {
      rows[r * width + c] += sum_lanes<T>(sums[c * kRows + r]);
      sums[c * kRows + r] = Vector<T>{};
    }
  }
}

template <class T>
void kernel_product(const KernelTile<T>& tile, const ProductOperands<T>& operands) {
  using V = Vector<T>;
  const Index width = operands.width;
  auto* const row_sums = reinterpret_cast<V*>(tile.scratch);
  V* const kernel = row_sums + kRows * width;
  for (Index i = 0; i < kRows * width; ++i) row_sums[i] = V{};

  for (Index row = tile.top; row < tile.bottom; row += kRows) {
    for_each_strip(tile, row, [&](Strip strip) {
      evaluate_kernel(tile, strip, kernel);
      // Both sums take the diagonal.
      if (tile.upper) keep_upper(strip, T(0.5), kernel);
      add_to_columns(kernel, strip.vectors, operands.row_values + row * width, width,
                     reinterpret_cast<V*>(operands.column_sums) + strip.first * width);
      if (operands.row_sums == nullptr) return;

      const V* const values =
          reinterpret_cast<const V*>(operands.column_values) + strip.first * width;
      Index c = 0;
      for (; c + 2 <= width; c += 2) {
        add_to_rows<2>(kernel, strip.vectors, values + c, width, row_sums + c * kRows);
      }
      if (c < width) add_to_rows<1>(kernel, strip.vectors, values + c, width, row_sums + c * kRows);
    });
    if (operands.row_sums != nullptr) flush_rows(row_sums, width, operands.row_sums + row * width);
  }
}

/// A strip of the cotangent, zero wherever a pair does not count.
template <class T>
void load_cotangent(const KernelTile<T>& tile, Strip strip, const GradientOperands<T>& operands,
                    Vector<T>* __restrict out) {
  const Matrix<const T>& dense = operands.dense;
  const Index rank = operands.rank;
  if (dense.data != nullptr) {
    for (Index r = 0, i = strip.row; r < kRows; ++r, ++i) {
      for (Index v = 0, j = strip.first * kLanes<T>; v < strip.vectors; ++v, j += kLanes<T>) {
        out[v * kRows + r] = i < tile.bottom
                                 ? load_first(dense.data + i * dense.stride + j, tile.right - j)
                                 : Vector<T>{};
      }
    }
  } else {
    const T* const rows = operands.row_factor + strip.row * rank;
    const auto* const columns =
        reinterpret_cast<const Vector<T>*>(operands.column_factor) + strip.first * rank;
    for (Index v = 0; v < strip.vectors; ++v) {
      Vector<T> sums[kRows] = {};
      for (Index c = 0; c < rank; ++c) {
#pragma GCC unroll 8
        for (Index r = 0; r < kRows; ++r) sums[r] += columns[v * rank + c] * rows[r * rank + c];
      }
#pragma GCC unroll 8
      for (Index r = 0; r < kRows; ++r) out[v * kRows + r] = sums[r];
    }
  }
  if (tile.upper) keep_upper(strip, dense.data != nullptr ? T(1) : T(0.5), out);
}

/// Carries `pull`, the cotangent of u·v or twice that of |u - v|², to a factor's features.
template <bool kDot, class T>
void add_to_features(const StripFeatures<T>& features, KernelFactor factor, const Vector<T>* pull,
                     Index vectors, Vector<T>* __restrict row_sums,
                     Vector<T>* __restrict column_sums) {
  const Index width = features.width;
  for (Index d = factor.begin; d < factor.end; ++d) {
    Vector<T> sums[kRows] = {};
    for (Index v = 0; v < vectors; ++v) {
      const Vector<T> column = features.columns[v * width + d];
      Vector<T> sum = column_sums[v * width + d];
#pragma GCC unroll 8
      for (Index r = 0; r < kRows; ++r) {
        const T row = features.rows[r * width + d];
        const Vector<T> weight = pull[v * kRows + r];
        if constexpr (kDot) {
          sums[r] += weight * column;
          sum += weight * row;
        } else {
          sums[r] -= weight * (column - row);
          sum += weight * (column - row);
        }
      }
      column_sums[v * width + d] = sum;
    }
#pragma GCC unroll 8
    for (Index r = 0; r < kRows; ++r) row_sums[d * kRows + r] += sums[r];
  }
}

/// The derivative of one tile, with its scratch space by name.
template <class T>
class GradientTile {
 public:
  GradientTile(const KernelTile<T>& tile, const GradientOperands<T>& operands)
      : tile_(tile),
        operands_(operands),
        form_(*tile.form),
        cotangent_(reinterpret_cast<V*>(tile.scratch)),
        pull_(cotangent_ + kStripSize),
        values_(pull_ + kStripSize),
        slopes_(values_ + form_.factor_count * kStripSize),
        shape_slopes_(slopes_ + form_.factor_count * kStripSize),
        row_sums_(shape_slopes_ + form_.factor_count * kStripSize),
        parameter_sums_(row_sums_ + kRows * form_.width) {}

  void run() {
    const Index parameters = form_.term_count + form_.factor_count;
    for (V* sum = row_sums_; sum < parameter_sums_ + parameters; ++sum) *sum = V{};
    for (Index row = tile_.top; row < tile_.bottom; row += kRows) {
      for_each_strip(tile_, row, [&](Strip strip) { add_strip(strip); });
      flush_rows(row_sums_, form_.width, operands_.row_features + row * form_.width);
      for (Index p = 0; p < parameters; ++p) {
        operands_.parameters[p] += sum_lanes<T>(parameter_sums_[p]);
        parameter_sums_[p] = V{};
      }
    }
  }

 private:
  using V = Vector<T>;

  void add_strip(Strip strip) {
    const Index size = strip.vectors * kRows;
    load_cotangent(tile_, strip, operands_, cotangent_);
    for (int f = 0; f < form_.factor_count; ++f) {
      const Index at = f * kStripSize;
      evaluate_factor<true>(tile_, strip, f, T(1),
                            {values_ + at, slopes_ + at, shape_slopes_ + at});
    }
    for (int t = 0; t < form_.term_count; ++t) {
      parameter_sums_[t] += sum_over(size, [&](Index i) {
        return is_simple(form_) ? cotangent_[i] * values_[i]
                                : product_of(form_.terms[t], values_, i, cotangent_[i]);
      });
    }
    for (int f = 0; f < form_.factor_count; ++f) add_factor(strip, f);
  }

  void add_factor(Strip strip, int f) {
    const Index size = strip.vectors * kRows;
    const KernelFactor factor = form_.factors[f];
    pull_back_to_factor(f, size);
    if (factor.profile == Profile::kRationalQuadratic) {
      parameter_sums_[form_.term_count + f] +=
          sum_over(size, [&](Index i) { return pull_[i] * shape_slopes_[f * kStripSize + i]; });
    }
    const bool dot = factor.profile == Profile::kPower;
    V* __restrict const pull = pull_;
    const V* const slopes = slopes_ + f * kStripSize;
    for (Index i = 0; i < size; ++i) pull[i] *= slopes[i] * T(dot ? 1 : 2);
    (dot ? add_to_features<true, T>
         : add_to_features<false, T>)({tile_, strip}, factor, pull, strip.vectors, row_sums_,
                                      reinterpret_cast<V*>(operands_.column_features) +
                                          strip.first * form_.width);
  }

  /// pull ← G·∂k/∂factor_f.
  void pull_back_to_factor(int f, Index size) {
    V* __restrict const pull = pull_;
    if (is_simple(form_)) {
      for (Index i = 0; i < size; ++i) pull[i] = cotangent_[i] * tile_.weights[0];
      return;
    }
    const std::uint32_t bit = std::uint32_t{1} << f;
    for (Index i = 0; i < size; ++i) pull[i] = V{};
    for (int t = 0; t < form_.term_count; ++t) {
      if ((form_.terms[t] & bit) == 0) continue;
      for (Index i = 0; i < size; ++i) {
        pull[i] += product_of(form_.terms[t] ^ bit, values_, i, cotangent_[i] * tile_.weights[t]);
      }
    }
  }

  template <class Term>
  MATHERON_INLINE static V sum_over(Index size, const Term& term) {
    V sums[4] = {};
    for (Index i = 0; i < size; i += 4) {
      for (Index k = 0; k < 4; ++k) sums[k] += term(i + k);
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }

  const KernelTile<T>& tile_;
  const GradientOperands<T>& operands_;
  const KernelForm& form_;
  V *cotangent_, *pull_, *values_, *slopes_, *shape_slopes_, *row_sums_, *parameter_sums_;
};

template <class T>
void kernel_gradient(const KernelTile<T>& tile, const GradientOperands<T>& operands) {
  GradientTile<T>(tile, operands).run();
}

}  // namespace matheron::cpu::simd::MATHERON_LEVEL
