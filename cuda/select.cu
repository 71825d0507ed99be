#include "cuda/reduce.cuh"
#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

/// Beyond this many, sorting is quicker than a pass for each.
constexpr Index kMaxPasses = 256;
constexpr Index kWarps = kThreads / kWarp;
/// A warp takes at least this much of a row.
constexpr Index kLeastPart = 1024;

/// An entry of a row. The total of several is the one that goes first.
template <class T>
struct Entry {
  T value;
  Index ordinal;  ///< Its position + 1, or 0 for none.

  __device__ bool precedes(Entry other) const {
    if (std::isnan(value) != std::isnan(other.value)) return std::isnan(other.value);
    return value < other.value || (!(other.value < value) && ordinal < other.ordinal);
  }
  __device__ Entry operator+(Entry other) const {
    return other.ordinal == 0 || (ordinal != 0 && precedes(other)) ? *this : other;
  }
};

/// Rows of values, or of the entries chosen from them.
template <class T>
struct Rows {
  const T* values;
  const Entry<T>* entries;
  Index count, length;

  __device__ Entry<T> operator()(Index row, Index k) const {
    if (entries != nullptr) return entries[row * length + k];
    return {values[row * length + k], k + 1};
  }
};

/// A warp takes one part of a row, and in each pass finds the first entry after the last that it
/// found. Whole rows give their positions, and parts their entries, [rows, parts, count].
template <class T>
__global__ void __launch_bounds__(kThreads)
    select_by_passes(Rows<T> rows, Index parts, Index count, Entry<T>* chosen, std::int32_t* out) {
  const Index lane = threadIdx.x % kWarp;
  for (Index task = blockIdx.x * kWarps + threadIdx.x / kWarp; task < rows.count * parts;
       task += gridDim.x * kWarps) {
    const Index row = task / parts;
    const Index begin = task % parts * rows.length / parts;
    const Index end = (task % parts + 1) * rows.length / parts;
    Entry<T> last{};
    for (Index pass = 0; pass < count; ++pass) {
      Entry<T> next{};
      for (Index k = begin + lane; k < end; k += kWarp) {
        const Entry<T> entry = rows(row, k);
        if (pass == 0 || last.precedes(entry)) next = next + entry;
      }
      last = warp_total(next);
      if (lane != 0) continue;
      if (parts > 1) chosen[task * count + pass] = last;
      if (parts == 1) out[task * count + pass] = static_cast<std::int32_t>(last.ordinal - 1);
    }
  }
}

/// A few long rows are cut into parts, but no more than makes their merging as long as each part.
template <class T>
Step prepare_passes(const Select& op) {
  const auto balanced = static_cast<Index>(std::sqrt(op.length / std::max<Index>(op.count, 1)));
  const Index filling = kFullGrid * kWarps / std::max<Index>(op.rows, 1);
  const Index parts = std::max<Index>(1, std::min({balanced, filling, op.length / kLeastPart}));
  const auto run = [op, parts](const Frame& frame) {
    auto* const chosen = frame.scratch<Entry<T>>(0);
    const auto select = [&](Rows<T> rows, Index cuts) {
      launch(select_by_passes<T>, ceil_div(op.rows * cuts, kWarps), rows, cuts, op.count, chosen,
             frame.out<std::int32_t>(0));
    };
    select({frame.in<T>(0), nullptr, op.rows, op.length}, parts);
    if (parts > 1) select({nullptr, chosen, op.rows, parts * op.count}, 1);
  };
  return {run, parts > 1 ? op.rows * parts * op.count * Index{sizeof(Entry<T>)} : 0,
          work(4, op.rows, op.length, op.count)};
}

/// Merges sorted runs of positions in pairs: each entry goes after those before it in its own run,
/// and those that precede it in the other. Runs of one are not stored. A row of `to` has `kept`.
template <class T>
void merge_runs(Rows<T> rows, Index run, const std::int32_t* from, Index kept, std::int32_t* to) {
  for_each(rows.count * rows.length, [=] __device__(Index at) {
    const Index row = at / rows.length;
    const Index k = at % rows.length;
    const auto entry = [&](Index j) { return rows(row, run == 1 ? j : from[at - k + j]); };
    const Entry<T> own = entry(k);
    const Index other = std::min((k / run ^ 1) * run, rows.length);
    Index low = other;
    for (Index high = std::min(other + run, rows.length); low < high;) {
      const Index middle = (low + high) / 2;
      if (entry(middle).precedes(own)) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    const Index place = k - k % (2 * run) + k % run + low - other;
    if (place < kept) to[row * kept + place] = static_cast<std::int32_t>(own.ordinal - 1);
  });
}

template <class T>
Step prepare_sort(const Select& op) {
  const Index size = op.rows * op.length;
  const auto run = [op, size](const Frame& frame) {
    const Rows<T> rows{frame.in<T>(0), nullptr, op.rows, op.length};
    auto* from = frame.scratch<std::int32_t>(0);
    std::int32_t* to = from + size;
    Index sorted = 1;
    for (; 2 * sorted < op.length; sorted *= 2, std::swap(from, to)) {
      merge_runs(rows, sorted, from, op.length, to);
    }
    merge_runs(rows, sorted, from, op.count, frame.out<std::int32_t>(0));
  };
  return {run, 2 * size * width_of(DType::kInt32), work(size, 1000)};
}

}  // namespace

Step prepare(const Select& op) {
  return with_real(op.dtype, [&]<class T>(T) {
    return op.count <= kMaxPasses ? prepare_passes<T>(op) : prepare_sort<T>(op);
  });
}

}  // namespace matheron::cuda
