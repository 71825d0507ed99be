#include <algorithm>
#include <cmath>
#include <numeric>

#include "cpu/network_steps.h"
#include "cpu/pool.h"

namespace matheron::cpu {
namespace {

/// One pass over the row, with the worst of the chosen on top of a heap.
template <class T>
void select_row(const T* row, Index length, std::span<std::int32_t> chosen) {
  const auto before = [row](std::int32_t i, std::int32_t j) {
    if (std::isnan(row[i]) != std::isnan(row[j])) return std::isnan(row[j]);
    return row[i] < row[j] || (!(row[j] < row[i]) && i < j);
  };
  std::iota(chosen.begin(), chosen.end(), 0);
  std::ranges::make_heap(chosen, before);
  T worst = row[chosen.front()];
  for (auto i = static_cast<std::int32_t>(chosen.size()); i < length; ++i) {
    if (row[i] >= worst || std::isnan(row[i])) continue;
    std::ranges::pop_heap(chosen, before);
    chosen.back() = i;
    std::ranges::push_heap(chosen, before);
    worst = row[chosen.front()];
  }
  std::ranges::sort_heap(chosen, before);
}

template <class T>
void run_select(const Select& op, const Frame& frame) {
  parallel_ranges(op.rows, grain_for(op.length), [&](Index begin, Index end) {
    for (Index row = begin; row < end; ++row) {
      select_row(frame.in<T>(0) + row * op.length, op.length,
                 std::span(frame.out<std::int32_t>(0) + row * op.count, op.count));
    }
  });
}

}  // namespace

Step prepare(const Select& op) {
  return {[op](const Frame& frame) {
            with_real(op.dtype, [&]<class T>(T) { run_select<T>(op, frame); });
          },
          0, work(4, op.rows, op.length)};
}

}  // namespace matheron::cpu
