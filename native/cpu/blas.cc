// Fortran sees a row-major matrix as its transpose, so operands, sides and triangles are swapped.

#include "cpu/blas.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "core/error.h"

// The scipy-openblas32 wheel prefixes its symbols.
#if defined(MATHERON_BLAS_PREFIXED)
#define BLAS(name) scipy_##name
#else
#define BLAS(name) name
#endif

namespace {

// Arguments go by reference, and each character argument adds a hidden length at the end.
using Int = const int&;
using Flag = const char*;
using Length = std::size_t;
template <class T>
using Gemm = void(Flag, Flag, Int, Int, Int, const T&, const T*, Int, const T*, Int, const T&, T*,
                  Int, Length, Length);
template <class T>
using Gemv = void(Flag, Int, Int, const T&, const T*, Int, const T*, Int, const T&, T*, Int,
                  Length);
template <class T>
using Syrk = void(Flag, Flag, Int, Int, const T&, const T*, Int, const T&, T*, Int, Length, Length);
template <class T>
using Trsv = void(Flag, Flag, Flag, Int, const T*, Int, T*, Int, Length, Length, Length);
template <class T>
using Potrf = void(Flag, Int, T*, Int, int&, Length);
template <class T>
using Syevd = void(Flag, Flag, Int, T*, Int, T*, T*, Int, int*, Int, int&, Length, Length);
template <class T>
using Sytrd = void(Flag, Int, T*, Int, T*, T*, T*, T*, Int, int&, Length);
template <class T>
using Orgtr = void(Flag, Int, T*, Int, const T*, T*, Int, int&, Length);
template <class T>
using Stedc = void(Flag, Int, T*, T*, T*, Int, T*, Int, int*, Int, int&, Length);
template <class T>
using Laed1 = void(Int, T*, T*, Int, int*, T&, Int, T*, int*, int&);
template <class T>
using Geqrf = void(Int, Int, T*, Int, T*, T*, Int, int&);
template <class T>
using Orgqr = void(Int, Int, Int, T*, Int, const T*, T*, Int, int&);

}  // namespace

extern "C" {
Gemm<float> BLAS(sgemm_);
Gemm<double> BLAS(dgemm_);
Gemv<float> BLAS(sgemv_);
Gemv<double> BLAS(dgemv_);
Syrk<float> BLAS(ssyrk_);
Syrk<double> BLAS(dsyrk_);
Trsv<float> BLAS(strsv_);
Trsv<double> BLAS(dtrsv_);
Potrf<float> BLAS(spotrf_);
Potrf<double> BLAS(dpotrf_);
Syevd<float> BLAS(ssyevd_);
Syevd<double> BLAS(dsyevd_);
Sytrd<float> BLAS(ssytrd_);
Sytrd<double> BLAS(dsytrd_);
Orgtr<float> BLAS(sorgtr_);
Orgtr<double> BLAS(dorgtr_);
Stedc<float> BLAS(sstedc_);
Stedc<double> BLAS(dstedc_);
Laed1<float> BLAS(slaed1_);
Laed1<double> BLAS(dlaed1_);
Geqrf<float> BLAS(sgeqrf_);
Geqrf<double> BLAS(dgeqrf_);
Orgqr<float> BLAS(sorgqr_);
Orgqr<double> BLAS(dorgqr_);
void BLAS(dbdsqr_)(Flag, Int, Int, Int, Int, double*, double*, double*, Int, double*, Int, double*,
                   Int, double*, int&, Length);
void BLAS(openblas_set_num_threads)(int);
char* BLAS(openblas_get_config)();
}

namespace matheron::cpu::blas {
namespace {

template <class T, class Single, class Double>
auto& by_type(Single& single, Double& twice) {
  if constexpr (std::is_same_v<T, float>) {
    return single;
  } else {
    return twice;
  }
}

/// Workspace for this many columns lets LAPACK use its blocked algorithms.
constexpr Index kPanel = 64;

int narrow(Index extent) { return static_cast<int>(extent); }
/// BLAS prints a complaint about a stride of zero, even in an empty matrix.
int stride_of(const auto& matrix) { return narrow(std::max<Index>(matrix.stride, 1)); }
Flag op_of(const auto& matrix) { return matrix.transposed ? "T" : "N"; }
/// The distance between the entries of a single column.
int step_of(const auto& column) { return column.transposed ? 1 : stride_of(column); }

template <class T>
void gemv(T alpha, Input<T> a, Input<T> x, T beta, Matrix<T> y) {
  // Not every build keeps 0·NaN out of y.
  for (Index i = 0; beta == 0 && i < y.rows; ++i) y(i, 0) = 0;
  const Matrix<const T> stored = a.transposed ? a.t() : a;
  by_type<T>(BLAS(sgemv_), BLAS(dgemv_))(op_of(a.t()), narrow(stored.columns), narrow(stored.rows),
                                         alpha, a.data, stride_of(a), x.data, step_of(x), beta,
                                         y.data, step_of(y), 1);
}

/// Factors the product of a known triangle with itself, large enough to reach the blocked kernels.
template <class T>
bool computes_correctly() {
  constexpr Index n = 131;
  std::vector<T> triangle(n * n);
  std::vector<T> product(n * n);
  const Matrix<T> u = matrix_at(triangle.data(), n, n);
  const Matrix<T> a = matrix_at(product.data(), n, n);
  for (Index i = 0; i < n; ++i) {
    for (Index j = i; j < n; ++j) u(i, j) = i == j ? 64 : static_cast<T>((3 * i + j) % 5 - 2);
  }
  gemm<T>(1, u.t(), u, 0, a);
  bool correct = potrf(a) == 0;
  for (Index i = 0; i < n; ++i) {
    for (Index j = i; j < n; ++j) correct = correct && std::abs(a(i, j) - u(i, j)) < T(1e-3);
  }
  return correct;
}

}  // namespace

std::string initialise() {
  BLAS(openblas_set_num_threads)(1);
  std::string build = BLAS(openblas_get_config)();
  if (!computes_correctly<float>() || !computes_correctly<double>()) {
    throw Error("BLAS_FAULT", build +
                                  " miscomputes on this processor; rebuild with a current "
                                  "OpenBLAS, or set OPENBLAS_CORETYPE=Haswell");
  }
  return build;
}

template <class T>
void gemm(T alpha, Input<T> a, Input<T> b, T beta, Matrix<T> c) {
  if (c.rows == 0 || c.columns == 0 || (a.columns == 0 && beta == 1)) return;
  if (a.columns > 0 && c.columns == 1) return gemv<T>(alpha, a, b, beta, c);
  if (a.columns > 0 && c.rows == 1) return gemv<T>(alpha, b.t(), a.t(), beta, c.t());
  by_type<T>(BLAS(sgemm_), BLAS(dgemm_))(op_of(b), op_of(a), narrow(c.columns), narrow(c.rows),
                                         narrow(a.columns), alpha, b.data, stride_of(b), a.data,
                                         stride_of(a), beta, c.data, stride_of(c), 1, 1);
}

template <class T>
void syrk(T alpha, Input<T> a, T beta, Matrix<T> c) {
  by_type<T>(BLAS(ssyrk_), BLAS(dsyrk_))("L", op_of(a.t()), narrow(c.rows), narrow(a.columns),
                                         alpha, a.data, stride_of(a), beta, c.data, stride_of(c), 1,
                                         1);
}

template <class T>
void trsv(Input<T> a, bool lower, Matrix<T> x) {
  by_type<T>(BLAS(strsv_), BLAS(dtrsv_))(lower == a.transposed ? "L" : "U", op_of(a.t()), "N",
                                         narrow(a.rows), a.data, stride_of(a), x.data, step_of(x),
                                         1, 1, 1);
}

template <class T>
Index potrf(Matrix<T> a) {
  int info = 0;
  by_type<T>(BLAS(spotrf_), BLAS(dpotrf_))("L", narrow(a.rows), a.data, stride_of(a), info, 1);
  return info;
}

template <class T>
bool syevd(Matrix<T> a, T* values) {
  const Index n = a.rows;
  std::vector<T> work(1 + (6 + kPanel) * n + 2 * n * n);
  std::vector<int> counts(3 + 5 * n);
  int info = 0;
  by_type<T>(BLAS(ssyevd_), BLAS(dsyevd_))("V", "L", narrow(n), a.data, stride_of(a), values,
                                           work.data(), narrow(std::ssize(work)), counts.data(),
                                           narrow(std::ssize(counts)), info, 1, 1);
  return info == 0;
}

template <class T>
void sytrd(Matrix<T> a, Tridiagonal<T> t, T* scales) {
  // Half of the work is matrix-vector products, which a narrow panel keeps in cache.
  std::vector<T> work(kPanel / 4 * a.rows);
  int info = 0;
  by_type<T>(BLAS(ssytrd_), BLAS(dsytrd_))("L", narrow(a.rows), a.data, stride_of(a), t.diagonal,
                                           t.off_diagonal, scales, work.data(),
                                           narrow(std::ssize(work)), info, 1);
}

template <class T>
void orgtr(Matrix<T> a, const T* scales) {
  std::vector<T> work(kPanel * a.rows);
  int info = 0;
  by_type<T>(BLAS(sorgtr_), BLAS(dorgtr_))("L", narrow(a.rows), a.data, stride_of(a), scales,
                                           work.data(), narrow(std::ssize(work)), info, 1);
}

template <class T>
bool stedc(Tridiagonal<T> t, Matrix<T> vectors, T* work) {
  const Index n = vectors.rows;
  std::vector<int> counts(3 + 5 * n);
  int info = 0;
  by_type<T>(BLAS(sstedc_), BLAS(dstedc_))("I", narrow(n), t.diagonal, t.off_diagonal, vectors.data,
                                           stride_of(vectors), work, narrow(stedc_workspace(n)),
                                           counts.data(), narrow(std::ssize(counts)), info, 1);
  return info == 0;
}

template <class T>
std::vector<int> laed1(T* values, Matrix<T> vectors, Index cut, T coupling, T* work) {
  const Index n = vectors.rows;
  // Each block is in order already. Fortran counts from 1.
  std::vector<int> order(n);
  std::iota(order.begin(), order.begin() + cut, 1);
  std::iota(order.begin() + cut, order.end(), 1);
  std::vector<int> counts(4 * n);
  int info = 0;
  by_type<T>(BLAS(slaed1_), BLAS(dlaed1_))(narrow(n), values, vectors.data, stride_of(vectors),
                                           order.data(), coupling, narrow(cut), work, counts.data(),
                                           info);
  for (int& row : order) --row;
  return info == 0 ? order : std::vector<int>();
}

template <class T>
void orthonormalise(Matrix<T> a) {
  const int count = narrow(a.rows);
  const int length = narrow(a.columns);
  std::vector<T> scales(a.rows);
  std::vector<T> work(kPanel * a.rows);
  const int size = narrow(std::ssize(work));
  int info = 0;
  by_type<T>(BLAS(sgeqrf_), BLAS(dgeqrf_))(length, count, a.data, stride_of(a), scales.data(),
                                           work.data(), size, info);
  by_type<T>(BLAS(sorgqr_), BLAS(dorgqr_))(length, count, count, a.data, stride_of(a),
                                           scales.data(), work.data(), size, info);
}

bool bdsqr(Index n, double* diagonal, double* subdiagonal, double* row) {
  std::vector<double> work(4 * n);
  double unused = 0;
  int info = 0;
  BLAS(dbdsqr_)("L", narrow(n), 0, 1, 0, diagonal, subdiagonal, &unused, 1, row, 1, &unused, 1,
                work.data(), info, 1);
  return info == 0;
}

template void gemm(float, Input<float>, Input<float>, float, Matrix<float>);
template void gemm(double, Input<double>, Input<double>, double, Matrix<double>);
template void syrk(float, Input<float>, float, Matrix<float>);
template void syrk(double, Input<double>, double, Matrix<double>);
template void trsv(Input<float>, bool, Matrix<float>);
template void trsv(Input<double>, bool, Matrix<double>);
template Index potrf(Matrix<float>);
template Index potrf(Matrix<double>);
template bool syevd(Matrix<float>, float*);
template bool syevd(Matrix<double>, double*);
template void sytrd(Matrix<float>, Tridiagonal<float>, float*);
template void sytrd(Matrix<double>, Tridiagonal<double>, double*);
template void orgtr(Matrix<float>, const float*);
template void orgtr(Matrix<double>, const double*);
template bool stedc(Tridiagonal<float>, Matrix<float>, float*);
template bool stedc(Tridiagonal<double>, Matrix<double>, double*);
template std::vector<int> laed1(float*, Matrix<float>, Index, float, float*);
template std::vector<int> laed1(double*, Matrix<double>, Index, double, double*);
template void orthonormalise(Matrix<float>);
template void orthonormalise(Matrix<double>);

}  // namespace matheron::cpu::blas
