#pragma once

#include <string_view>
#include <variant>
#include <vector>

#include "core/types.h"
#include "math/kernel_form.h"
#include "math/opcodes.h"
#include "math/random.h"

// The general primitives. Arrays are contiguous and row-major. Each description lists the
// inputs, then the outputs; `read` builds it from a node and checks the node's operands.

namespace matheron {

class Signature;

/// Element (i, j, ...) of a view is at offset + i·strides[0] + j·strides[1] + ...
struct View {
  static constexpr Index kMaxRank = 16;

  std::vector<Index> shape;
  Index offset;
  std::vector<Index> strides;
};

/// The same view with as few axes as possible, so that its runs are as long as possible.
View simplify(const View& view);

/// Views → one array. A fused expression: registers hold the views, then one result for each
/// instruction, and the last is the output. Integers are computed in float64.
struct Elementwise {
  static constexpr std::string_view kName = "elementwise";
  static constexpr Index kMaxRegisters = 64;

  struct Operand {
    DType dtype;
    View view;
  };
  struct Instruction {
    Opcode opcode;
    Index registers[3];
    double constant;
  };

  DType dtype;
  Index size;
  std::vector<Operand> operands;
  std::vector<Instruction> instructions;

  static Elementwise read(Signature& node);
  /// The operands that are read whole and in order, which the result may be written over.
  std::vector<Index> read_in_order() const;
};

/// Pieces → an array with each piece written through its view, and zeros elsewhere.
struct Assemble {
  static constexpr std::string_view kName = "assemble";

  DType dtype;
  Index size;
  std::vector<View> pieces;

  static Assemble read(Signature& node);
};

/// An array seen as [outer, length, inner], to work along its middle axis.
struct Axis {
  Index outer, length, inner;
};

/// [outer, length, inner] → [outer, inner]. NaN wins a maximum, and the first of equals wins.
struct Reduce {
  static constexpr std::string_view kName = "reduce";

  enum class Kind : std::uint8_t { kSum, kMax, kArgmax };

  DType dtype;
  Kind kind;
  Axis axis;

  static Reduce read(Signature& node);
};

/// [outer, length, inner], indices [count] → [outer, count, inner]. The adjoint goes the other way
/// and sums repeated indices.
struct Gather {
  static constexpr std::string_view kName = "gather";

  DType dtype;
  bool adjoint;
  Axis axis;
  Index count;

  static Gather read(Signature& node);
};

/// Products with a matrix W [rows, columns] that has `entries` in each row. The inputs are the
/// int32 positions [rows, entries] and two of W's values [rows, entries], X [columns, width] and Y
/// [rows, width], in that order. The output is the derivative of Σ Y∘(WX) by the third.
struct SparseProduct {
  static constexpr std::string_view kName = "sparseProduct";

  enum class Result : std::uint8_t { kValues, kX, kY };

  DType dtype;
  Result result;
  Index rows, columns, entries, width;

  static SparseProduct read(Signature& node);
};

/// key int32 [2], stream int32 [1] → [size]. Element i depends only on these and on i.
struct Random {
  static constexpr std::string_view kName = "random";

  using Kind = Distribution;

  DType dtype;
  Kind kind;
  Index size;

  static Random read(Signature& node);
};

/// A [batch?, m, k], B [batch?, k, n] → AB [batch, m, n]; either may be stored transposed.
struct Matmul {
  static constexpr std::string_view kName = "matmul";

  struct Side {
    bool batched, transposed;
  };

  DType dtype;
  Index batch, m, n, k;
  Side a, b;

  static Matmul read(Signature& node);
};

/// A [batch, n, n] → L, failed int32 [batch], jitter [batch], with LLᵀ = (A + Aᵀ)/2 + jitter·I.
/// `failed` is 0, or the order of the first minor that is not positive, and then L is NaN.
struct Cholesky {
  static constexpr std::string_view kName = "cholesky";

  DType dtype;
  Index batch, n;
  bool allow_jitter;

  static Cholesky read(Signature& node);
};

/// L [batch, n, n], B [batch, n, columns] → L⁻¹B or L⁻ᵀB. Reads the lower triangle of L.
struct TriangularSolve {
  static constexpr std::string_view kName = "triangularSolve";

  DType dtype;
  Index batch, n, columns;
  bool transposed;

  static TriangularSolve read(Signature& node);
};

/// K [batch, n, n], d [batch, n], Y [batch, n, columns] → log p [batch], A⁻¹Y, ∂log p/∂K?,
/// jitter [batch], where p is the density of Y's columns under N(0, A = K + diag d + jitter·I).
/// Only the upper triangle of K is read, so its derivative is upper triangular. Failure gives NaN.
struct GaussianLogDensity {
  static constexpr std::string_view kName = "gaussianLogDensity";

  DType dtype;
  Index batch, n, columns;
  bool gradient;

  static GaussianLogDensity read(Signature& node);
};

/// A [batch, n, n] → rising eigenvalues [batch, n] and eigenvectors as rows [batch, n, n], of
/// (A + Aᵀ)/2. Both are NaN if A is not finite.
struct Eigendecomposition {
  static constexpr std::string_view kName = "eigh";

  DType dtype;
  Index batch, n;

  static Eigendecomposition read(Signature& node);
};

/// A [batch, rows, n] with rows ≤ n → orthonormal rows, of which each first few span what A's do.
struct Orthonormalise {
  static constexpr std::string_view kName = "orthonormalise";

  DType dtype;
  Index batch, rows, n;

  static Orthonormalise read(Signature& node);
};

/// Real and imaginary parts [outer, length, inner] → those of Σ_j x_j exp(∓2πi jk / length) along
/// the middle axis, whose length is a power of two. The sign is + if `inverse`; neither is scaled.
struct Fourier {
  static constexpr std::string_view kName = "fft";

  DType dtype;
  bool inverse;
  Axis axis;

  static Fourier read(Signature& node);
};

/// CG's alphas and betas, float64 [count, capacity], and steps int32 [count] → e₁ᵀ log(T) e₁ for
/// each of the `count` Lanczos matrices T that they define.
struct LogQuadrature {
  static constexpr std::string_view kName = "logQuadrature";

  Index count, capacity;

  static LogQuadrature read(Signature& node);
};

KernelForm read_form(Signature& node);

/// The first inputs of every kernel primitive: U [batch, n, width], V [batch, m, width],
/// weights [terms] and shapes [factors]. If `symmetric`, V is U and only pairs j ≥ i are evaluated.
struct KernelPairs {
  DType dtype;
  KernelForm form;
  Index batch, n, m;
  bool symmetric;
};

/// Pairs → K [batch, n, m]; if symmetric, its upper triangle.
struct KernelMatrix {
  static constexpr std::string_view kName = "kernelMatrix";

  KernelPairs pairs;

  static KernelMatrix read(Signature& node);
};

/// Pairs, X [batch, m, columns] → KX [batch, n, columns], without storing K.
struct KernelProduct {
  static constexpr std::string_view kName = "kernelProduct";

  KernelPairs pairs;
  Index columns;

  static KernelProduct read(Signature& node);
};

/// Pairs, G → the derivatives of Σ G∘K by U, V, the weights and the shapes. G is one input
/// [batch, n, m], or ABᵀ as two, [batch, n, rank] and [batch, m, rank]. If symmetric, the sum is
/// over j ≥ i, and a factored G counts half on the diagonal.
struct KernelGradient {
  static constexpr std::string_view kName = "kernelGradient";

  KernelPairs pairs;
  bool factored;
  Index rank;

  static KernelGradient read(Signature& node);
};

using GeneralPrimitive =
    std::variant<Elementwise, Assemble, Reduce, Gather, SparseProduct, Random, Matmul, Cholesky,
                 TriangularSolve, GaussianLogDensity, Eigendecomposition, Orthonormalise, Fourier,
                 LogQuadrature, KernelMatrix, KernelProduct, KernelGradient>;

}  // namespace matheron
