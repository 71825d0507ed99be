#pragma once

#include <string>
#include <vector>

#include "cpu/matrix.h"

// Single-threaded OpenBLAS calls on row-major matrices. Results are never transposed windows.

namespace matheron::cpu::blas {

/// Pins OpenBLAS to one thread, checks that it computes correctly here, and describes the build.
std::string initialise();

/// C ← alpha·AB + beta·C.
template <class T>
void gemm(T alpha, Input<T> a, Input<T> b, T beta, Matrix<T> c);

/// The upper triangle of C ← alpha·AAᵀ + beta·C.
template <class T>
void syrk(T alpha, Input<T> a, T beta, Matrix<T> c);

/// x ← A⁻¹x, for A that is lower or upper triangular as seen, and one column x.
template <class T>
void trsv(Input<T> a, bool lower, Matrix<T> x);

/// Overwrites the upper triangle of A with U, where UᵀU = A. Returns 0, or the order of the first
/// minor that is not positive.
template <class T>
Index potrf(Matrix<T> a);

/// Replaces a symmetric matrix by its eigenvectors, as rows. Returns whether the iteration
/// converged.
template <class T>
bool syevd(Matrix<T> a, T* values);

template <class T>
struct Tridiagonal {
  T* diagonal;
  T* off_diagonal;
};

/// Finds T = QᵀAQ for a symmetric A, leaving Q's reflections in A and in the n `scales`.
template <class T>
void sytrd(Matrix<T> a, Tridiagonal<T> t, T* scales);

/// Replaces the reflections that `sytrd` left by Qᵀ.
template <class T>
void orgtr(Matrix<T> a, const T* scales);

constexpr Index stedc_workspace(Index n) { return 1 + 4 * n + n * n; }

/// The eigenvectors of T, as rows. Its eigenvalues replace its diagonal. Returns whether the
/// iteration converged.
template <class T>
bool stedc(Tridiagonal<T> t, Matrix<T> vectors, T* work);

/// From the eigensystems of T's two blocks, with |coupling| taken off the entries beside the `cut`,
/// finds that of T. It needs `stedc`'s workspace. Returns the rows in the order of their values, or
/// nothing if the iteration did not converge.
template <class T>
std::vector<int> laed1(T* values, Matrix<T> vectors, Index cut, T coupling, T* work);

/// Replaces the rows of A by orthonormal ones, using Householder reflections.
template <class T>
void orthonormalise(Matrix<T> a);

/// The singular values of a lower bidiagonal matrix replace `diagonal`, and `row` is multiplied by
/// its left singular vectors. Returns whether the iteration converged.
bool bdsqr(Index n, double* diagonal, double* subdiagonal, double* row);

}  // namespace matheron::cpu::blas
