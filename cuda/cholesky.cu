// Cholesky factorisation and the Gaussian density. cuSOLVER's lower triangle is our upper one, so
// it gives U with UᵀU = A.

#include <numbers>

#include "cuda/dense.h"
#include "cuda/libraries.h"
#include "cuda/reduce.cuh"
#include "cuda/steps.h"
#include "math/jitter.h"

namespace matheron::cuda {
namespace {

/// The batched routine is for many small matrices, and has had faults on large ones.
constexpr Index kMaxBatchedOrder = 256;

/// Where the upper triangle of A comes from: (K + Kᵀ)/2, or K + diag d.
template <class T>
struct Source {
  const T* k;
  const T* d;
  Index n;

  __device__ T operator()(Index item, Index i, Index j) const {
    const T* const own = k + item * n * n;
    if (d == nullptr) return own[i * n + j] / 2 + own[j * n + i] / 2;
    return i == j ? own[i * n + i] + d[item * n + i] : own[i * n + j];
  }
};

/// What a factor's diagonal says of it.
struct Pivots {
  double trace;  ///< Of the matrix that was factored.
  Index failed;  ///< The order of the first minor that is not positive, or 0.

  __device__ Pivots operator+(Pivots other) const {
    const bool first = failed != 0 && (other.failed == 0 || failed < other.failed);
    return {trace + other.trace, first ? failed : other.failed};
  }
};

/// The workspace of one node's factorisations.
struct Plan {
  Index batch, n;
  bool allow_jitter;
  SolverWorkspace workspace;
  Index pointers, info, jitters, again;
};

template <class T>
Plan plan_for(Layout& layout, Index batch, Index n, bool allow_jitter) {
  const auto ask = [n](cusolverDnHandle_t handle, std::size_t* device, std::size_t* host) {
    return cusolverDnXpotrf_bufferSize(handle, nullptr, CUBLAS_FILL_MODE_LOWER, n, kDataType<T>,
                                       nullptr, std::max<Index>(n, 1), kDataType<T>, device, host);
  };
  return {batch,
          n,
          allow_jitter,
          SolverWorkspace::plan(layout, ask),
          layout.add(batch, sizeof(T*)),
          layout.add(batch, sizeof(int)),
          layout.add(batch, sizeof(double)),
          layout.add(sizeof(int))};
}

template <class T>
void potrf(const Plan& plan, const Frame& frame, T* a, int* info) {
  const Index n = plan.n;
  // The batched routine is not documented to clear `info` for a matrix that it factors.
  zero(info, plan.batch * Index{sizeof(int)});
  if (n == 0) return;
  if (plan.batch == 1 || n > kMaxBatchedOrder) {
    const auto& [device, host] = plan.workspace;
    for (Index i = 0; i < plan.batch; ++i) {
      check(cusolverDnXpotrf(solver(), nullptr, CUBLAS_FILL_MODE_LOWER, n, kDataType<T>,
                             a + i * n * n, n, kDataType<T>, device.in(frame), device.bytes(),
                             host.data(), host.size(), info + i),
            "potrf");
    }
    return;
  }
  T** const pointers = frame.scratch<T*>(plan.pointers);
  for_each(plan.batch, [=] __device__(Index i) { pointers[i] = a + i * n * n; });
  for (Index i = 0; i < plan.batch; i += kGridHeight) {
    check(routine<T>(cusolverDnSpotrfBatched, cusolverDnDpotrfBatched)(
              solver(), CUBLAS_FILL_MODE_LOWER, n, pointers + i, n, info + i,
              std::min(kGridHeight, plan.batch - i)),
          "potrfBatched");
  }
}

/// Leaves U in the upper triangle of `a`, and anything below it. With jitter allowed, the host
/// reads one flag after each attempt, and the whole batch goes again if any matrix has a rung left.
template <class T>
void factorise(const Plan& plan, const Frame& frame, Source<T> source, T* a, std::int32_t* failed,
               T* used) {
  const Index n = plan.n;
  const bool allow_jitter = plan.allow_jitter;
  int* const info = frame.scratch<int>(plan.info);
  int* const again = frame.scratch<int>(plan.again);
  auto* const jitters = frame.scratch<double>(plan.jitters);
  Fault* const faults = fault();
  zero(jitters, plan.batch * Index{sizeof(double)});

  for (int rung = 0, retry = 1; retry != 0; ++rung) {
    for_each(plan.batch * n * n, [=] __device__(Index at) {
      const Index item = at / (n * n);
      const Index i = at / n % n;
      const Index j = at % n;
      a[at] = j < i ? T(0) : source(item, i, j) + (i == j ? static_cast<T>(jitters[item]) : T(0));
    });
    potrf(plan, frame, a, info);
    zero(again, sizeof(int));
    // `info` is not documented to notice NaN, so the pivots are checked as well.
    reduce<Pivots>(
        {plan.batch, n, 1},
        [=] __device__(Index item, Index i, Index) {
          const T entry = source(item, i, i) + static_cast<T>(jitters[item]);
          const bool good = Ladder<T>::accepts(a[(item * n + i) * n + i], entry, allow_jitter);
          return Pivots{entry, good ? 0 : i + 1};
        },
        [=] __device__(Index item, Pivots pivots) {
          failed[item] =
              succeeded(info[item], faults) ? static_cast<int>(pivots.failed) : info[item];
          used[item] = static_cast<T>(jitters[item]);
          if (failed[item] == 0 || !allow_jitter) return;
          const double next =
              Ladder<T>::next(rung, jitters[item], pivots.trace / static_cast<double>(n));
          if (next == 0) return;
          jitters[item] = next;
          atomicCAS(again, 0, 1);
        });
    if (!allow_jitter) return;
    download(&retry, again, sizeof retry);
  }
}

template <class T>
void run_cholesky(const Plan& plan, const Frame& frame) {
  const Index n = plan.n;
  T* const l = frame.out<T>(0);
  auto* const failed = frame.out<std::int32_t>(1);
  factorise<T>(plan, frame, {frame.in<T>(0), nullptr, n}, l, failed, frame.out<T>(2));
  for_each(plan.batch * n * n, [=] __device__(Index at) {
    const Index i = at / n % n;
    const Index j = at % n;
    if (j < i) return;
    const bool good = failed[at / (n * n)] == 0;
    const T entry = l[at];
    l[at] = good ? T(0) : kNaN<T>;
    l[at + (j - i) * (n - 1)] = good ? entry : kNaN<T>;
  });
}

struct Density {
  GaussianLogDensity op;
  Plan plan;
  Index factor, whitened, failed;
};

/// ∂log p/∂K: ααᵀ - c·A⁻¹ above the diagonal, half of it on the diagonal, and zero below.
/// `g` comes holding U⁻ᵀ, and `u` is workspace.
template <class T>
void density_gradient(const GaussianLogDensity& op, T* u, const T* alpha,
                      const std::int32_t* failed, T* g) {
  const Index n = op.n;
  square_triangles(g, op.batch, n, -static_cast<T>(op.columns), u);
  multiply<T>({n, n, op.columns, op.batch}, 1, {alpha, false, true}, {alpha, true, true}, true, u);
  for_each(op.batch * n * n, [=] __device__(Index at) {
    const Index i = at / n % n;
    const Index j = at % n;
    const T kept = j < i ? T(0) : (j == i ? u[at] / 2 : u[at]);
    g[at] = failed[at / (n * n)] == 0 ? kept : kNaN<T>;
  });
}

template <class T>
void run_density(const Density& density, const Frame& frame) {
  const Index batch = density.op.batch;
  const Index n = density.op.n;
  const Index columns = density.op.columns;
  T* const a = frame.scratch<T>(density.factor);
  auto* const failed = frame.scratch<std::int32_t>(density.failed);
  T* const value = frame.out<T>(0);
  T* const alpha = frame.out<T>(1);
  factorise<T>(density.plan, frame, {frame.in<T>(0), frame.in<T>(1), n}, a, failed,
               frame.out<T>(3));

  // A gradient needs U⁻ᵀ, and a product with that is far fewer launches than a solve.
  T* const inverse = density.op.gradient ? frame.out<T>(2) : nullptr;
  if (density.op.gradient) invert_triangles(a, batch, n, inverse);
  const auto divide = [&](const T* from, bool by_transpose, T* to) {
    if (density.op.gradient) {
      return multiply<T>({n, columns, n, batch}, 1, {inverse, !by_transpose, true},
                         {from, false, true}, false, to);
    }
    const Triangles<T> u{{a, n, n * n}, batch, n, false};
    copy(to, from, batch * n * columns * Index{sizeof(T)});
    solve(by_transpose ? u.transpose() : u, to, columns);
  };
  T* const whitened = frame.scratch<T>(density.whitened);
  divide(frame.in<T>(2), true, whitened);
  // Each entry of U⁻ᵀY brings its own square and its row's share of the normaliser.
  reduce<double>(
      {batch, n * columns, 1},
      [=] __device__(Index item, Index k, Index) {
        const double z = whitened[item * n * columns + k];
        const double pivot = a[item * n * n + k / columns * (n + 1)];
        return z * z + 2 * std::log(pivot) + std::log(2 * std::numbers::pi);
      },
      [=] __device__(Index item, double sum) {
        value[item] = failed[item] == 0 ? static_cast<T>(-sum / 2) : kNaN<T>;
      });
  divide(whitened, false, alpha);
  for_each(batch * n * columns, [=] __device__(Index at) {
    if (failed[at / (n * columns)] != 0) alpha[at] = kNaN<T>;
  });
  if (density.op.gradient) density_gradient(density.op, a, alpha, failed, inverse);
}

}  // namespace

Step prepare(const Cholesky& op) {
  return with_real(op.dtype, [&]<class T>(T) -> Step {
    Layout layout;
    const Plan plan = plan_for<T>(layout, op.batch, op.n, op.allow_jitter);
    return {[plan](const Frame& frame) { run_cholesky<T>(plan, frame); }, layout.bytes(),
            work(op.batch, op.n, op.n, op.n) / 3};
  });
}

Step prepare(const GaussianLogDensity& op) {
  return with_real(op.dtype, [&]<class T>(T) -> Step {
    Layout layout;
    const Density density{op, plan_for<T>(layout, op.batch, op.n, true),
                          layout.add(op.batch * op.n * op.n, sizeof(T)),
                          layout.add(op.batch * op.n * op.columns, sizeof(T)),
                          layout.add(op.batch, sizeof(int))};
    return {[density](const Frame& frame) { run_density<T>(density, frame); }, layout.bytes(),
            work(op.batch, op.n, op.n, op.n) * (op.gradient ? 4 : 1) / 3};
  });
}

}  // namespace matheron::cuda
