#include "cuda/dense.h"

#include <algorithm>

#include "cuda/libraries.h"
#include "cuda/runtime.h"
#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

cublasOperation_t operation_of(bool transposed) { return transposed ? CUBLAS_OP_T : CUBLAS_OP_N; }

}  // namespace

// cuBLAS sees every matrix transposed, so it computes Cᵀ = BᵀAᵀ.
template <class T>
void multiply_blocks(Product sizes, T alpha, Matrices<const T> a, Matrices<const T> b, bool add,
                     Matrices<T> c) {
  const auto [m, n, k, batch] = sizes;
  const T beta = add ? 1 : 0;
  for (Index i = 0; i < batch; i += kGridHeight) {
    check(routine<T>(cublasSgemmStridedBatched, cublasDgemmStridedBatched)(
              blas(), operation_of(b.transposed), operation_of(a.transposed), n, m, k, &alpha,
              b.from(0, 0, i).data, b.leading, b.stride, a.from(0, 0, i).data, a.leading, a.stride,
              &beta, c.from(0, 0, i).data, c.leading, c.stride, std::min(kGridHeight, batch - i)),
          "gemmStridedBatched");
  }
}

template <class T>
void multiply(Product sizes, T alpha, Operand<T> a, Operand<T> b, bool add, T* c) {
  const auto [m, n, k, batch] = sizes;
  if (m == 0 || n == 0) return;
  if (k == 0) return zero(c, add ? 0 : batch * m * n * Index{sizeof(T)});
  const auto whole = [](Operand<T> x, Index rows, Index columns) {
    return Matrices<const T>{x.data, x.transposed ? rows : columns, x.batched ? rows * columns : 0,
                             x.transposed};
  };
  multiply_blocks<T>(sizes, alpha, whole(a, m, k), whole(b, k, n), add, {c, n, m * n});
}

template void multiply_blocks(Product, float, Matrices<const float>, Matrices<const float>, bool,
                              Matrices<float>);
template void multiply_blocks(Product, double, Matrices<const double>, Matrices<const double>, bool,
                              Matrices<double>);
template void multiply(Product, float, Operand<float>, Operand<float>, bool, float*);
template void multiply(Product, double, Operand<double>, Operand<double>, bool, double*);

Step prepare(const Matmul& op) {
  const auto run = [op](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) {
      multiply<T>({op.m, op.n, op.k, op.batch}, 1, {frame.in<T>(0), op.a.transposed, op.a.batched},
                  {frame.in<T>(1), op.b.transposed, op.b.batched}, false, frame.out<T>(0));
    });
  };
  return {run, 0, work(2, op.batch, op.m, op.n, op.k)};
}

}  // namespace matheron::cuda
