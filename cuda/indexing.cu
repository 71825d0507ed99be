// Gathers and scatters. Repeated indices add atomically, so in no fixed order.

#include "core/signature.h"
#include "cuda/steps.h"
#include "cuda/strided.cuh"

namespace matheron::cuda {
namespace {

/// Indices into an axis. One outside it fails the run, and meanwhile touches nothing.
struct Indices {
  const std::int32_t* data;
  Index length;
  Fault* faults;

  __device__ bool holds(Index k) const {
    const bool inside = data[k] >= 0 && data[k] < length;
    if (!inside) report(faults, Fault::kIndex, data[k], length);
    return inside;
  }
  __device__ Index operator[](Index k) const { return data[k]; }
};

template <class T>
void place(const T* piece, Index size, const Strided& view, T* out) {
  for_each(size, [=] __device__(Index i) { out[view[i]] = piece[i]; });
}

/// A batch, with the elements from one item's values to the next, and from its indices.
struct Items {
  Index count, values, indices;
};

template <class T>
void run_gather(const Gather& op, Items items, const Frame& frame) {
  const Indices indices{frame.in<std::int32_t>(1), op.axis.length, fault()};
  const Axis axis = op.axis;
  const Index count = op.count;
  const Index whole = axis.outer * axis.length * axis.inner;
  const Index picked = axis.outer * count * axis.inner;
  const bool adjoint = op.adjoint;
  const T* const in = frame.in<T>(0);
  T* const out = frame.out<T>(0);
  if (adjoint) zero(out, items.count * whole * width_of(op.dtype));
  for_each(items.count * picked, [=] __device__(Index at) {
    const Index item = at / picked;
    const Index i = at % picked;
    const Index row = i / axis.inner;
    const Index k = item * items.indices + row % count;
    const bool inside = indices.holds(k);
    const Index place = (row / count * axis.length + indices[k]) * axis.inner + i % axis.inner;
    if (!adjoint) out[at] = inside ? in[item * items.values + place] : T(0);
    if (adjoint && inside) atomicAdd(out + item * whole + place, in[item * items.values + i]);
  });
}

template <class T>
void run_sparse_product(const SparseProduct& op, const Frame& frame) {
  const Indices positions{frame.in<std::int32_t>(0), op.columns, fault()};
  const Index entries = op.entries;
  const Index width = op.width;
  const T* const first = frame.in<T>(1);
  const T* const second = frame.in<T>(2);
  T* const out = frame.out<T>(0);

  if (op.result == SparseProduct::Result::kValues) {
    return for_each(op.rows * entries, [=] __device__(Index k) {
      T sum = 0;
      for (Index c = positions.holds(k) ? 0 : width; c < width; ++c) {
        sum += first[positions[k] * width + c] * second[k / entries * width + c];
      }
      out[k] = sum;
    });
  }
  const bool adjoint = op.result == SparseProduct::Result::kX;
  if (adjoint) zero(out, op.columns * width * width_of(op.dtype));
  for_each(op.rows * width, [=] __device__(Index y) {
    const Index row = y / width;
    T sum = 0;
    for (Index k = row * entries; k < (row + 1) * entries; ++k) {
      if (!positions.holds(k)) continue;
      const Index x = positions[k] * width + y % width;
      if (adjoint) {
        atomicAdd(out + x, first[k] * second[y]);
      } else {
        sum += first[k] * second[x];
      }
    }
    if (!adjoint) out[y] = sum;
  });
}

}  // namespace

Step prepare(const Assemble& op) {
  std::vector<std::pair<Index, Strided>> pieces;
  pieces.reserve(op.pieces.size());
  for (const View& view : op.pieces) pieces.emplace_back(volume(view.shape), Strided::of(view));
  const auto run = [pieces, dtype = op.dtype, size = op.size](const Frame& frame) {
    zero(frame.out(0), size * width_of(dtype));
    with_type(dtype, [&]<class T>(T) {
      for (Index i = 0; i < std::ssize(pieces); ++i) {
        place(frame.in<T>(i), pieces[i].first, pieces[i].second, frame.out<T>(0));
      }
    });
  };
  return {run, 0, work(8, op.size)};
}

Step prepare(const Gather& op, const Batch& batch) {
  const Items items{batch.count, batch.stride(0), batch.stride(1)};
  return {[op, items](const Frame& frame) {
            with_type(op.dtype, [&]<class T>(T) { run_gather<T>(op, items, frame); });
          },
          0, work(8, batch.count, op.axis.outer, op.count, op.axis.inner)};
}

Step prepare(const SparseProduct& op) {
  return {[op](const Frame& frame) {
            with_real(op.dtype, [&]<class T>(T) { run_sparse_product<T>(op, frame); });
          },
          0, work(8, op.rows, op.entries, op.width)};
}

}  // namespace matheron::cuda
