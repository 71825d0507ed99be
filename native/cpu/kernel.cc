// The kernel primitives: lays their operands out for the SIMD routines and schedules the tiles.

#include <vector>

#include "cpu/pool.h"
#include "cpu/simd/dispatch.h"
#include "cpu/steps.h"

namespace matheron::cpu {
namespace {

using simd::KernelTile;

/// A copy of a [count, width] array in the workspace, padded with zeros, and either row-major or
/// interleaved as `KernelTile` describes. Each batch item has its own.
class Panel {
 public:
  enum class Order : std::uint8_t { kRows, kInterleaved };

  Panel(Layout& layout, const KernelPairs& pairs, Index count, Index width, Order order)
      : count_(count),
        width_(width),
        size_(round_up(count, simd::kTileAlignment) * width),
        order_(order),
        offset_(layout.add(pairs.batch, size_ * width_of(pairs.dtype))) {}

  template <class T>
  T* cleared(const Frame& frame, Index item) const {
    T* const panel = frame.scratch<T>(offset_) + item * size_;
    std::fill_n(panel, size_, T(0));
    return panel;
  }

  template <class T>
  T* packed(const Frame& frame, Index item, Index input) const {
    T* const panel = frame.scratch<T>(offset_) + item * size_;
    const T* const array = frame.in<T>(input) + item * count_ * width_;
    std::fill(panel + count_ / simd::kTileAlignment * simd::kTileAlignment * width_, panel + size_,
              T(0));
    for_groups<T>([&](Index at, Index points, Index lanes) {
      if (order_ == Order::kRows) return void(std::copy_n(array + at, points * width_, panel + at));
      simd::routines<T>().transpose(matrix_at(array + at, points, width_),
                                    {panel + at, width_, points, lanes});
    });
    return panel;
  }

  /// Writes the panel to an output, plus the row-major `addend` unless that is null.
  template <class T>
  void unpack(const Frame& frame, Index item, Index output, const T* addend = nullptr) const {
    const T* const panel = frame.scratch<T>(offset_) + item * size_;
    T* const array = frame.out<T>(output) + item * count_ * width_;
    for_groups<T>([&](Index at, Index points, Index lanes) {
      if (order_ == Order::kRows) {
        std::copy_n(panel + at, points * width_, array + at);
      } else {
        simd::routines<T>().transpose({panel + at, width_, points, lanes},
                                      matrix_at(array + at, points, width_));
      }
      for (Index k = at; addend != nullptr && k < at + points * width_; ++k) array[k] += addend[k];
    });
  }

 private:
  /// Calls visit(offset, points, lanes) for each vector's worth of points.
  template <class T, class Visit>
  void for_groups(const Visit& visit) const {
    const Index lanes = simd::routines<T>().lanes;
    parallel_ranges(count_, round_up(grain_for(width_), lanes), [&](Index begin, Index end) {
      for (Index i = begin; i < end; i += lanes) visit(i * width_, std::min(lanes, end - i), lanes);
    });
  }

  Index count_, width_, size_;
  Order order_;
  Index offset_;
};

using enum Panel::Order;

/// The pairs of one primitive as a grid of tiles. If `swapped`, its rows are V and its columns U.
class Grid {
 public:
  Grid(Layout& layout, const KernelPairs& pairs, Index operand_width, bool swapped = false)
      : pairs_(pairs),
        operand_width_(operand_width),
        swapped_(swapped),
        rows_(swapped ? pairs.m : pairs.n),
        columns_(swapped ? pairs.n : pairs.m),
        height_(tile_size(rows_)),
        width_(tile_size(columns_)),
        row_features_(layout, pairs, rows_, pairs.form.width, kRows),
        column_features_(layout, pairs, columns_, pairs.form.width, kInterleaved) {}

  Index down() const { return ceil_div(rows_, height_); }
  Index across() const { return ceil_div(columns_, width_); }

  double cost() const {
    const Index each = 3 * pairs_.form.width + 30 * pairs_.form.factor_count + 2 * operand_width_;
    return work(pairs_.batch, rows_, columns_, each);
  }

  /// Calls body(item, whole) for each batch item, where `whole` has its features packed.
  template <class Body>
  void for_items(const Frame& frame, const Body& body) const {
    with_real(pairs_.dtype, [&]<class T>(T) {
      parallel_ranges(pairs_.batch, grain_for(rows_ * columns_), [&](Index begin, Index end) {
        for (Index item = begin; item < end; ++item) {
          body(item, KernelTile<T>{&pairs_.form, frame.in<T>(2), frame.in<T>(3),
                                   row_features_.packed<T>(frame, item, swapped_ ? 1 : 0),
                                   column_features_.packed<T>(frame, item, swapped_ ? 0 : 1), 0,
                                   rows_, 0, columns_, pairs_.symmetric, nullptr});
        }
      });
    });
  }

  /// Tile (i, j), with this thread's scratch space.
  template <class T>
  KernelTile<T> tile(KernelTile<T> whole, Index i, Index j) const {
    whole.top = i * height_;
    whole.bottom = std::min(rows_, whole.top + height_);
    whole.left = j * width_;
    whole.right = std::min(columns_, whole.left + width_);
    whole.scratch = thread_scratch(simd::routines<T>().kernel_scratch(pairs_.form, operand_width_));
    return whole;
  }

  /// Visits every tile that counts, in rounds whose tiles share no rows and no columns. Tiles can
  /// then add to sums on both sides without locks, and always in the same order.
  template <class Visit>
  void in_rounds(const Visit& visit) const {
    const Index rounds = std::max(down(), across());
    std::vector<std::pair<Index, Index>> tiles;
    for (Index round = 0; round < rounds; ++round) {
      tiles.clear();
      for (Index i = 0; i < down(); ++i) {
        const Index j = (round + rounds - i) % rounds;
        if (j < across() && (!pairs_.symmetric || i <= j)) tiles.emplace_back(i, j);
      }
      // Diagonal tiles are half the work, so they go last.
      std::stable_partition(tiles.begin(), tiles.end(),
                            [](const auto& tile) { return tile.first != tile.second; });
      parallel_for(std::ssize(tiles), [&](Index k) { visit(tiles[k].first, tiles[k].second); });
    }
  }

 private:
  /// Large enough to amortise a tile's horizontal sums, small enough that a round fills the pool.
  Index tile_size(Index extent) const {
    // As with a Cholesky factor, a whole matrix rounds the same on any number of threads.
    if (pairs_.symmetric && operand_width_ == 0) {
      return std::clamp<Index>(round_up(ceil_div(extent, 8), simd::kTileAlignment), 64, 256);
    }
    const Index pieces = (pairs_.symmetric ? 4 : 2) * thread_count();
    const Index limit = operand_width_ > 64 ? 512 : 1024;
    const Index count = round_up(std::max<Index>(1, ceil_div(extent, limit)), pieces);
    return std::max<Index>(64, round_up(ceil_div(extent, count), simd::kTileAlignment));
  }

  KernelPairs pairs_;
  Index operand_width_;
  bool swapped_;
  Index rows_, columns_, height_, width_;
  Panel row_features_, column_features_;
};

}  // namespace

Step prepare(const KernelMatrix& op) {
  Layout layout;
  const Grid grid(layout, op.pairs, 0);
  const auto run = [grid](const Frame& frame) {
    grid.for_items(frame, [&]<class T>(Index item, const KernelTile<T>& whole) {
      const Matrix<T> out = matrix_at(frame.out<T>(0), whole.bottom, whole.right, item);
      const Index tiles = grid.down() * grid.across();
      const Index grain = grain_for(8 * out.rows * out.columns / std::max<Index>(1, tiles));
      parallel_ranges(tiles, grain, [&](Index begin, Index end) {
        for (Index k = begin; k < end; ++k) {
          simd::routines<T>().kernel_matrix(grid.tile(whole, k / grid.across(), k % grid.across()),
                                            out);
        }
      });
    });
  };
  return {run, layout.bytes(), grid.cost()};
}

// Sums over a tile's rows need no horizontal adds, so the result is indexed by its columns. A
// symmetric tile stands for its mirror image too, whose sums are indexed by its rows.
Step prepare(const KernelProduct& op) {
  const KernelPairs& pairs = op.pairs;
  const Index width = op.columns;
  const Index mirrored = pairs.symmetric ? pairs.n : 0;
  Layout layout;
  const Grid grid(layout, pairs, width, true);
  const Panel row_values(layout, pairs, pairs.m, width, kRows);
  const Panel column_sums(layout, pairs, pairs.n, width, kInterleaved);
  const Panel column_values(layout, pairs, mirrored, width, kInterleaved);
  const Panel row_sums(layout, pairs, mirrored, width, kRows);

  const auto run = [=](const Frame& frame) {
    grid.for_items(frame, [&]<class T>(Index item, const KernelTile<T>& whole) {
      const simd::ProductOperands<T> operands{
          width, row_values.packed<T>(frame, item, 4), column_sums.cleared<T>(frame, item),
          whole.upper ? column_values.packed<T>(frame, item, 4) : nullptr,
          whole.upper ? row_sums.cleared<T>(frame, item) : nullptr};
      const auto add_tile = [&](Index i, Index j) {
        simd::routines<T>().kernel_product(grid.tile(whole, i, j), operands);
      };
      if (whole.upper) {
        grid.in_rounds(add_tile);
      } else {
        parallel_for(grid.across(), [&](Index j) {
          for (Index i = 0; i < grid.down(); ++i) {
            checkpoint();
            add_tile(i, j);
          }
        });
      }
      column_sums.unpack<T>(frame, item, 0, operands.row_sums);
    });
  };
  return {run, layout.bytes(), grid.cost()};
}

Step prepare(const KernelGradient& op) {
  const KernelPairs& pairs = op.pairs;
  Layout layout;
  const Grid grid(layout, pairs, op.rank);
  const Panel row_factor(layout, pairs, pairs.n, op.rank, kRows);
  const Panel column_factor(layout, pairs, pairs.m, op.rank, kInterleaved);
  const Panel row_sums(layout, pairs, pairs.n, pairs.form.width, kRows);
  const Panel column_sums(layout, pairs, pairs.m, pairs.form.width, kInterleaved);

  const auto run = [=](const Frame& frame) {
    // Each row of tiles has its own sums for the parameters.
    const Index terms = op.pairs.form.term_count;
    const Index count = terms + op.pairs.form.factor_count;
    std::vector<double> partial(op.pairs.batch * grid.down() * count);

    grid.for_items(frame, [&]<class T>(Index item, const KernelTile<T>& whole) {
      const simd::GradientOperands<T> shared{
          op.factored ? Matrix<const T>{} : matrix_at(frame.in<T>(4), op.pairs.n, op.pairs.m, item),
          op.rank,
          op.factored ? row_factor.packed<T>(frame, item, 4) : nullptr,
          op.factored ? column_factor.packed<T>(frame, item, 5) : nullptr,
          row_sums.cleared<T>(frame, item),
          column_sums.cleared<T>(frame, item),
          partial.data() + item * grid.down() * count};
      grid.in_rounds([&](Index i, Index j) {
        simd::GradientOperands<T> operands = shared;
        operands.parameters += i * count;
        simd::routines<T>().kernel_gradient(grid.tile(whole, i, j), operands);
      });
      row_sums.unpack<T>(frame, item, 0);
      column_sums.unpack<T>(frame, item, 1);
    });

    std::vector<double> sums(count);
    cpu::column_sums<double>(partial.data(), nullptr, op.pairs.batch * grid.down(), count,
                             sums.data());
    with_real(op.pairs.dtype, [&]<class T>(T) {
      std::copy(sums.begin(), sums.begin() + terms, frame.out<T>(2));
      std::copy(sums.begin() + terms, sums.end(), frame.out<T>(3));
    });
  };
  return {run, layout.bytes(), 2 * grid.cost()};
}

}  // namespace matheron::cpu
