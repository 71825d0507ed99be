// Orthonormal rows by Householder's reflections, with LAPACK's signs. cuSOLVER's own may never
// return on extreme numbers.

#include "cuda/reduce.cuh"
#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

/// With a smaller sum of squares past its diagonal, a row of size 1 needs no reflection.
constexpr double kNegligible = 1e-280;

struct Peak {
  double size;

  __device__ Peak operator+(Peak other) const { return {std::fmax(size, other.size)}; }
};

/// I - scale·vvᵀ, where v is `head` and then the rest of its row.
struct Reflection {
  double head, scale;

  /// For a row with this diagonal entry, and this sum of squares past it.
  __device__ static Reflection of(double entry, double tail) {
    if (tail < kNegligible) return {0, 0};
    const double length = std::copysign(std::sqrt(entry * entry + tail), entry);
    return {entry + length, 1 / (length * (entry + length))};
  }
};

/// Matrices [batch, rows, n] whose kth row, from its diagonal on, becomes the kth reflection.
template <class T>
struct Reflections {
  Index batch, rows, n;
  T* vectors;
  Reflection* heads;
  double* dots;

  /// Reflects the rows of `a` from `first` on, which are zero before column k or no longer needed.
  void reflect(Index k, T* a, Index first) const {
    const Index count = rows - first;
    const Index length = n - k;
    const auto v = [*this, k] __device__(Index item, Index j) -> double {
      return j == 0 ? heads[item * rows + k].head : vectors[(item * rows + k) * n + k + j];
    };
    const auto row = [=, *this] __device__(Index line) -> T* {
      return a + (line / count * rows + first + line % count) * n + k;
    };
    reduce<double>(
        {batch * count, length, 1},
        [=] __device__(Index line, Index j, Index) { return v(line / count, j) * row(line)[j]; },
        [=, *this] __device__(Index line, double dot) {
          dots[line] = dot * heads[line / count * rows + k].scale;
        });
    for_each(batch * count * length, [=, *this] __device__(Index at) {
      const Index line = at / length;
      row(line)[at % length] -= static_cast<T>(dots[line] * v(line / count, at % length));
    });
    checkpoint();
  }

  /// Each row of A is first brought to size 1, so that no square overflows.
  void find(const T* a) const {
    reduce<Peak>(
        {batch * rows, n, 1},
        [=, *this] __device__(Index line, Index j, Index) {
          return Peak{std::abs(a[line * n + j])};
        },
        [*this] __device__(Index line, Peak peak) { dots[line] = peak.size > 0 ? peak.size : 1; });
    for_each(batch * rows * n, [=, *this] __device__(Index at) {
      vectors[at] = static_cast<T>(a[at] / dots[at / n]);
    });
    for (Index k = 0; k < rows; ++k) {
      reduce<double>(
          {batch, n - k - 1, 1},
          [=, *this] __device__(Index item, Index j, Index) {
            const double entry = vectors[(item * rows + k) * n + k + 1 + j];
            return entry * entry;
          },
          [=, *this] __device__(Index item, double tail) {
            heads[item * rows + k] = Reflection::of(vectors[(item * rows + k) * n + k], tail);
          });
      reflect(k, vectors, k + 1);
    }
  }

  void form(T* q) const {
    for_each(batch * rows * n,
             [=, *this] __device__(Index at) { q[at] = at / n % rows == at % n; });
    for (Index k = rows - 1; k >= 0; --k) reflect(k, q, k);
  }
};

}  // namespace

Step prepare(const Orthonormalise& op) {
  Layout layout;
  const Index vectors = layout.add(op.batch * op.rows * op.n, width_of(op.dtype));
  const Index heads = layout.add(op.batch * op.rows, sizeof(Reflection));
  const Index dots = layout.add(op.batch * op.rows, sizeof(double));
  const auto run = [=](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) {
      const Reflections<T> reflections{op.batch,
                                       op.rows,
                                       op.n,
                                       frame.scratch<T>(vectors),
                                       frame.scratch<Reflection>(heads),
                                       frame.scratch<double>(dots)};
      reflections.find(frame.in<T>(0));
      reflections.form(frame.out<T>(0));
    });
  };
  return {.run = run,
          .workspace = layout.bytes(),
          .cost = work(4, op.batch, op.rows, op.rows, op.n),
          .nodes = work(5, op.rows)};
}

}  // namespace matheron::cuda
