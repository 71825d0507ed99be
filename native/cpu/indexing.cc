#include <numeric>

#include "core/error.h"
#include "cpu/pool.h"
#include "cpu/steps.h"
#include "cpu/strided.h"

namespace matheron::cpu {
namespace {

template <class T>
void run_assemble(const Assemble& op, const std::vector<Index>& sizes, const Frame& frame) {
  T* const out = frame.out<T>(0);
  parallel_ranges(op.size, 4 * grain_for(1),
                  [&](Index begin, Index end) { std::fill(out + begin, out + end, T(0)); });
  for (Index piece = 0; piece < std::ssize(sizes); ++piece) {
    const View& view = op.pieces[piece];
    const Index stride = view.strides.back();
    parallel_ranges(sizes[piece], 4 * grain_for(1), [&](Index begin, Index end) {
      const T* const from = frame.in<T>(piece) + begin;
      for_each_run(view, begin, end - begin, [&](Index done, Index offset, Index length) {
        for (Index i = 0; i < length; ++i) out[offset + i * stride] = from[done + i];
      });
    });
  }
}

void check_indices(std::span<const std::int32_t> indices, Index length) {
  for (const std::int32_t index : indices) {
    if (index < 0 || index >= length) throw outside_axis(index, length);
  }
}

template <class T>
void run_gather(const Gather& op, const Frame& frame) {
  const Axis axis = op.axis;
  const auto* const indices = frame.in<std::int32_t>(1);
  check_indices({indices, indices + op.count}, axis.length);
  const T* const in = frame.in<T>(0);
  T* const out = frame.out<T>(0);
  if (!op.adjoint) {
    parallel_ranges(axis.outer * op.count, grain_for(axis.inner), [&](Index begin, Index end) {
      for (Index row = begin, item = begin / op.count; row < end; ++item) {
        const T* const from = in + item * axis.length * axis.inner;
        const Index first = item * op.count;
        const Index last = std::min(end, first + op.count);
        for (; axis.inner == 1 && row < last; ++row) out[row] = from[indices[row - first]];
        for (; row < last; ++row) {
          std::copy_n(from + indices[row - first] * axis.inner, axis.inner, out + row * axis.inner);
        }
      }
    });
    return;
  }
  parallel_ranges(axis.outer, grain_for(op.count * axis.inner), [&](Index begin, Index end) {
    std::fill(out + begin * axis.length * axis.inner, out + end * axis.length * axis.inner, T(0));
    for (Index item = begin; item < end; ++item) {
      for (Index k = 0; k < op.count; ++k) {
        const T* const from = in + (item * op.count + k) * axis.inner;
        T* const sum = out + (item * axis.length + indices[k]) * axis.inner;
        for (Index i = 0; i < axis.inner; ++i) sum[i] += from[i];
      }
    }
  });
}

/// Bands of rows that add into their own copies of X, so that WᵀY runs in parallel.
Index bands_of(const SparseProduct& op) {
  return std::clamp<Index>(op.rows / (4 * op.columns + 4096), 1, thread_count());
}

template <class T>
void run_sparse_product(const SparseProduct& op, const Frame& frame) {
  using enum SparseProduct::Result;
  const auto* const positions = frame.in<std::int32_t>(0);
  const Index width = op.width;
  const T* const first = frame.in<T>(1);
  const T* const second = frame.in<T>(2);
  T* const out = frame.out<T>(0);
  // visit(entry, its row's offset in Y, its column's offset in X)
  const auto for_entries = [&](Index begin, Index end, const auto& visit) {
    check_indices({positions + begin * op.entries, positions + end * op.entries}, op.columns);
    for (Index row = begin; row < end; ++row) {
      for (Index k = row * op.entries; k < (row + 1) * op.entries; ++k)
        visit(k, row * width, positions[k] * width);
    }
  };
  const auto add = [width](T weight, const T* __restrict from, T* __restrict to) {
    for (Index c = 0; c < width; ++c) to[c] += weight * from[c];
  };

  if (op.result == kX) {
    const Index size = op.columns * width;
    const Index bands = bands_of(op);
    parallel_for(bands, [&](Index band) {
      T* const sums = band == 0 ? out : frame.scratch<T>(0) + (band - 1) * size;
      std::fill_n(sums, size, T(0));
      for_entries(op.rows * band / bands, op.rows * (band + 1) / bands,
                  [&](Index k, Index y, Index x) { add(first[k], second + y, sums + x); });
    });
    for (Index i = 0; i < (bands - 1) * size; ++i) out[i % size] += frame.scratch<T>(0)[i];
    return;
  }
  parallel_ranges(op.rows, grain_for(op.entries * width), [&](Index begin, Index end) {
    if (op.result == kY) {
      std::fill(out + begin * width, out + end * width, T(0));
      for_entries(begin, end,
                  [&](Index k, Index y, Index x) { add(first[k], second + x, out + y); });
    } else {
      for_entries(begin, end, [&](Index k, Index y, Index x) {
        out[k] = std::inner_product(first + x, first + x + width, second + y, T(0));
      });
    }
  });
}

}  // namespace

Step prepare(const SparseProduct& op) {
  Layout layout;
  if (op.result == SparseProduct::Result::kX)
    layout.add(bands_of(op) - 1, op.columns * op.width * width_of(op.dtype));
  return {[op](const Frame& frame) {
            with_real(op.dtype, [&]<class T>(T) { run_sparse_product<T>(op, frame); });
          },
          layout.bytes(), work(8, op.rows, op.entries, op.width)};
}

Step prepare(const Assemble& description) {
  Assemble op = description;
  std::vector<Index> sizes;
  for (View& view : op.pieces) {
    view = simplify(view);
    sizes.push_back(1);
    for (const Index extent : view.shape) sizes.back() *= extent;
  }
  return {[op, sizes](const Frame& frame) {
            with_type(op.dtype, [&]<class T>(T) { run_assemble<T>(op, sizes, frame); });
          },
          0, work(8, op.size)};
}

Step prepare(const Gather& op) {
  return {[op](const Frame& frame) {
            with_type(op.dtype, [&]<class T>(T) { run_gather<T>(op, frame); });
          },
          0, work(8, op.axis.outer, op.count, op.axis.inner)};
}

}  // namespace matheron::cpu
