#pragma once

#include "core/network_primitives.h"
#include "cpu/matrix.h"
#include "host/kalman.h"
#include "math/kernel_form.h"
#include "math/opcodes.h"

// The inner loops, which routines.cc compiles once for each instruction set.

namespace matheron::cpu::simd {

/// One step of an expression. Its first operand is the step before's result, unless it is `loaded`.
struct Operation {
  Opcode opcode;
  bool loaded;
  bool kept;  ///< Whether a later step loads its result from the register `target`.
  std::uint8_t sources[3], target;
};

/// Those of an `Elementwise`, and one for a copy that ends it.
constexpr Index kMaxRegisters = 65;

/// A register: consecutive numbers, or one `number` throughout if there are no data.
template <class T>
struct Source {
  const T* data;
  T number;
};

/// Registers from `source_count` on hold results.
template <class T>
struct Expression {
  const Source<T>* sources;
  Index source_count;
  const Operation* operations;
  Index operation_count;
};

/// Tiles start at multiples of this many points, and arrays are padded to it with zeros.
constexpr Index kTileAlignment = 32;

/// A tile of a kernel matrix. Anything indexed by its rows is row-major. Anything indexed by its
/// columns is interleaved, [points / lanes, width, lanes], so that a vector holds one feature of
/// consecutive points. Pointers are to whole arrays, not to the tile's part.
template <class T>
struct KernelTile {
  const KernelForm* form;
  const T* weights;
  const T* shapes;
  const T* row_features;
  const T* column_features;
  Index top, bottom, left, right;
  bool upper;          ///< Only the pairs j ≥ i count.
  std::byte* scratch;  ///< Of `Routines::kernel_scratch` bytes.
};

/// column_sums += Kᵀ·row_values and, unless null, row_sums += K·column_values.
template <class T>
struct ProductOperands {
  Index width;
  const T* row_values;
  T* column_sums;
  const T* column_values;
  T* row_sums;
};

/// A cotangent, either dense or the product of two factors, and the derivatives that it adds to.
template <class T>
struct GradientOperands {
  Matrix<const T> dense;  ///< Its data is null if factored.
  Index rank;
  const T* row_factor;
  const T* column_factor;
  T* row_features;
  T* column_features;
  double* parameters;  ///< The weights, then the shapes.
};

/// The sets [begin, end) of a `Vecchia`, whose indices have been checked.
struct Conditionals {
  const KernelForm* form;
  const double* features;
  const double* weights;
  const double* shapes;
  const double* noise;
  const double* targets;
  const std::int32_t* rows;
  const std::int32_t* neighbours;
  Index count;  ///< Of each set's neighbours.
  Index begin, end;
  double* scalars;     ///< Of every set.
  double* scratch;     ///< A `SetLayout` of vectors.
  double* slopes;      ///< Unless null, it gets each set's.
  double* parameters;  ///< Their derivatives by the weights and shapes are added to it.
};

/// Square patches of images [..., height, width, channels]. They start two pixels apart, from
/// `padding` before the corner.
struct Patches {
  Index height, width, channels, side, padding;
  Index down = 1, across = 1;  ///< In each image.
  Index first = 0, count = 1;  ///< Those in hand.
};

template <class T>
struct Complex {
  T* real;
  T* imaginary;

  Complex at(Index offset) const { return {real + offset, imaginary + offset}; }
};

template <class T>
struct Routines {
  Index lanes;

  /// The result may be written over a source.
  void (*evaluate)(const Expression<T>& expression, T* result, Index count);
  /// One operation on one array or two.
  void (*elementwise)(Opcode opcode, const T* a, const T* b, T* result, Index count);
  void (*fill)(T value, T* result, Index count);
  /// Copies rows that start `row_step` apart, or repeats each one's first number. It may write a
  /// vector past the end.
  void (*spread_rows)(const T* from, Index row_step, bool repeated, Matrix<T> to);
  /// `to` ← `from`ᵀ, for row-major matrices that do not overlap.
  void (*transpose)(Matrix<const T> from, Matrix<T> to);
  /// They are added in float64.
  void (*row_sums)(Matrix<const T> x, T* sums);
  /// sums[j] += Σ_i X[i, j]·Y[i, j], or Σ_i X[i, j] if `y` is null.
  void (*add_column_sums)(const T* x, const T* y, Index rows, Index columns, double* sums);
  /// NaN wins.
  void (*column_maxima)(Matrix<const T> x, T* maxima);
  /// Y[:, j] ← a[j]·X[:, j] + b[j]·Y[:, j].
  void (*combine_columns)(const T* a, Matrix<const T> x, const T* b, Matrix<T> y);
  /// (even[k], odd[k]) ← even[k] ± roots[k]·odd[k], for rows of `width` numbers.
  void (*butterflies)(Complex<const T> roots, Complex<T> even, Complex<T> odd, Index rows,
                      Index width);
  /// C ← alpha·AB + beta·C, for an A that has columns. Null where BLAS is as quick.
  void (*multiply)(T alpha, Matrix<const T> a, Matrix<const T> b, T beta, Matrix<T> c);
  /// The same for a row-major A and one contiguous column.
  void (*multiply_vector)(T alpha, Matrix<const T> a, const T* x, T beta, Matrix<T> y);
  /// B ← A⁻¹B for a small triangle.
  void (*substitute)(Matrix<const T> a, bool lower, Matrix<T> b);

  /// For tiles whose operands have this width or rank.
  Index (*kernel_scratch)(const KernelForm& form, Index width);
  void (*kernel_matrix)(const KernelTile<T>& tile, Matrix<T> out);
  void (*kernel_product)(const KernelTile<T>& tile, const ProductOperands<T>& operands);
  void (*kernel_gradient)(const KernelTile<T>& tile, const GradientOperands<T>& operands);

  /// Lays out consecutive windows as rows, from window `first`; and the adjoint, which adds.
  void (*unfold)(const Windows& windows, const T* images, Index first, Matrix<T> rows);
  void (*fold)(const Windows& windows, Matrix<T> rows, Index first, T* images);
  /// Winograd's transform of patches into 16 matrices [count, channels] that lie `plane` apart; and
  /// the adjoint, for patches that do not overlap. The channels must fill whole vectors.
  void (*to_planes)(const Patches& patches, const T* images, T* planes, Index plane);
  void (*from_planes)(const Patches& patches, const T* planes, Index plane, T* images);
  /// The kinds of `Pooling`, on one image. `spread` adds.
  void (*choose)(const Windows& windows, const T* image, std::int32_t* choices);
  void (*pick)(const Windows& windows, const T* image, const std::int32_t* choices, T* values);
  void (*spread)(const Windows& windows, const T* values, const std::int32_t* choices, T* image);
};

struct Level {
  Routines<float> float32;
  Routines<double> float64;
  /// The sum of the log-densities.
  double (*conditionals)(const Conditionals& sets);
  host::Recursions kalman;
};

}  // namespace matheron::cpu::simd
