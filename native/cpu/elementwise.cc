// A fused expression. Operands that are not plain arrays of its type are laid out a tile at a time.

#include <algorithm>
#include <utility>

#include "cpu/pool.h"
#include "cpu/simd/dispatch.h"
#include "cpu/steps.h"
#include "cpu/strided.h"
#include "math/elementwise.h"

namespace matheron::cpu {
namespace {

constexpr Index kTile = 1024;
/// The most elements in one task.
constexpr Index kMaxPiece = Index{1} << 16;

/// What a register holds before any operation, and how it is read.
struct Reader {
  enum class Kind : std::uint8_t {
    kConstant,
    kIndex,
    kScalar,
    kInPlace,
    kRepeatedRow,  ///< Laid out once.
    kRows,         ///< Short ones, laid out for each tile.
    kTransposed,  ///< Laid out for a whole task, since a tile would take little of each cache line.
    kRuns,        ///< Anything else.
  };

  Kind kind;
  double constant = 0;
  Index input = 0;
  DType dtype = {};
  /// For the kinds that lay out rows, it gives each row's first element.
  View view = {};
  Index width = 0, column_step = 0;

  /// The numbers that it lays out, for a task of `count`.
  Index room(Index count) const {
    if (kind == Kind::kConstant || kind == Kind::kScalar || kind == Kind::kInPlace) return 0;
    const Index most = kind == Kind::kTransposed ? count : std::min(count, kTile);
    return round_up(most + 2 * width + kAlignment / 4, kAlignment / 4);
  }
};

using enum Reader::Kind;

Reader reader_of(const Elementwise& op, Index input) {
  Reader reader{kRuns, 0, input, op.operands[input].dtype, simplify(op.operands[input].view)};
  View& view = reader.view;
  const Index rank = std::ssize(view.shape);
  const Index width = view.shape.back();
  const Index step = view.strides.back();
  const bool converted = reader.dtype != op.dtype || op.dtype == DType::kInt32;
  if (rank == 1 && step == 0) reader.kind = kScalar;
  if (rank == 1 && step == 1 && !converted) reader.kind = kInPlace;
  if (rank == 1 || converted) return reader;

  const Index row_step = view.strides[rank - 2];
  if (step == 0 || step == 1) {
    if (width <= kTile / 2) reader.kind = rank == 2 && row_step == 0 ? kRepeatedRow : kRows;
  } else if (step > 1 && row_step == 1 && width <= kMaxPiece / 8) {
    reader.kind = width <= kTile / 32 ? kRows : kTransposed;
  }
  if (reader.kind == kRuns) return reader;
  reader.width = width;
  reader.column_step = step;
  view.shape.pop_back();
  view.strides.pop_back();
  return reader;
}

/// Lays out the rows that hold elements [begin, begin + count), and gives the first of those.
template <class T>
const T* lay_out_rows(const Reader& reader, const T* data, Index begin, Index count, T* to) {
  const simd::Routines<T>& routines = simd::routines<T>();
  const Index width = reader.width;
  const Index top = begin / width;
  for_each_run(reader.view, top, ceil_div(begin + count, width) - top,
               [&](Index done, Index offset, Index rows) {
                 const Matrix<T> part = matrix_at(to + done * width, rows, width);
                 if (reader.column_step > 1)
                   return routines.transpose({data + offset, width, rows, reader.column_step},
                                             part);
                 routines.spread_rows(data + offset, reader.view.strides.back(),
                                      reader.column_step == 0, part);
               });
  return to + (begin - top * width);
}

/// Elements [begin, begin + count) as T: in place if they are one run of that type.
template <class T>
const T* lay_out_runs(const Reader& reader, const void* data, Index begin, Index count, T* tile) {
  const Index stride = reader.view.strides.back();
  const T* found = tile;
  with_type(reader.dtype, [&]<class Stored>(Stored) {
    for_each_run(reader.view, begin, count, [&](Index done, Index offset, Index length) {
      const Stored* const from = static_cast<const Stored*>(data) + offset;
      T* const to = tile + done;
      if constexpr (std::is_same_v<Stored, T>) {
        if (stride == 1 && length == count) return void(found = from);
      }
      if (stride == 0) {
        simd::routines<T>().fill(static_cast<T>(*from), to, length);
      } else if (stride == 1) {
        for (Index i = 0; i < length; ++i) to[i] = static_cast<T>(from[i]);
      } else {
        for (Index i = 0; i < length; ++i) to[i] = static_cast<T>(from[i * stride]);
      }
    });
  });
  return found;
}

/// An expression as the SIMD routine takes it.
class Evaluator {
 public:
  explicit Evaluator(const Elementwise& op) : integer_(op.dtype == DType::kInt32) {
    static_assert(Elementwise::kMaxRegisters <= simd::kMaxRegisters - 1);
    const Index operands = std::ssize(op.operands);
    std::vector<std::uint8_t> places(operands + op.instructions.size());
    const auto add_reader = [&](Index r, Reader reader) {
      places[r] = static_cast<std::uint8_t>(readers_.size());
      readers_.push_back(std::move(reader));
    };
    for (Index r = 0; r < operands; ++r) add_reader(r, reader_of(op, r));
    for (Index r = operands; const auto& [opcode, sources, constant] : op.instructions) {
      if (arity_of(opcode) == 0)
        add_reader(r, {opcode == Opcode::kIndex ? kIndex : kConstant, constant});
      ++r;
    }
    for (Index r = operands; const auto& [opcode, sources, constant] : op.instructions) {
      if (arity_of(opcode) > 0)
        places[r] =
            add_operation(opcode, places[sources[0]], places[sources[1]], places[sources[2]]);
      ++r;
    }
    if (arity_of(op.instructions.back().opcode) == 0)
      add_operation(Opcode::kCopy, places.back(), 0, 0);
  }

  template <class T>
  void run(const Frame& frame, Index first, Index end) const {
    Index room = integer_ ? kTile : 0;
    for (const Reader& reader : readers_) room += reader.room(end - first);
    T* const scratch =
        room > 0 ? reinterpret_cast<T*>(thread_scratch(room * Index{sizeof(T)})) : nullptr;
    simd::Source<T> sources[simd::kMaxRegisters];
    const simd::Expression<T> expression{sources, std::ssize(readers_), operations_.data(),
                                         std::ssize(operations_)};

    const Index step = room > 0 ? kTile : end - first;
    for (Index begin = first; begin < end; begin += step) {
      const Index count = std::min(step, end - begin);
      T* tile = scratch;
      for (Index r = 0; const Reader& reader : readers_) {
        sources[r++] = read(reader, frame, {first, end, begin, count}, tile);
        tile += reader.room(end - first);
      }
      simd::routines<T>().evaluate(expression, integer_ ? tile : frame.out<T>(0) + begin, count);
      if (!integer_) continue;
      std::transform(tile, tile + count, frame.out<std::int32_t>(0) + begin,
                     [](double value) { return to_integer(value); });
    }
  }

 private:
  /// Elements [begin, begin + count) of a task's [first, end).
  struct Stretch {
    Index first, end, begin, count;
  };

  /// Gives the register of its result.
  std::uint8_t add_operation(Opcode opcode, std::uint8_t a, std::uint8_t b, std::uint8_t c) {
    const Index given = std::ssize(readers_);
    const auto target = static_cast<std::uint8_t>(given + std::ssize(operations_));
    const auto at_hand = [&](Index r) { return r >= given && r + 1 == target; };
    if (at_hand(b) && (opcode == Opcode::kAdd || opcode == Opcode::kMul)) std::swap(a, b);
    const simd::Operation operation{opcode, !at_hand(a), false, {a, b, c}, target};
    for (int k = operation.loaded ? 0 : 1; k < arity_of(opcode); ++k) {
      if (operation.sources[k] >= given) operations_[operation.sources[k] - given].kept = true;
    }
    operations_.push_back(operation);
    return target;
  }

  template <class T>
  static simd::Source<T> read(const Reader& reader, const Frame& frame, Stretch stretch, T* tile) {
    const auto [first, end, begin, count] = stretch;
    switch (reader.kind) {
      case kConstant:
        return {nullptr, static_cast<T>(reader.constant)};
      case kIndex:
        for (Index i = 0; i < count; ++i) tile[i] = static_cast<T>(begin + i);
        return {tile, 0};
      case kScalar:
        return with_type(reader.dtype, [&]<class Stored>(Stored) -> simd::Source<T> {
          return {nullptr, static_cast<T>(frame.in<Stored>(reader.input)[reader.view.offset])};
        });
      case kInPlace:
        return {frame.in<T>(reader.input) + reader.view.offset + begin, 0};
      case kRepeatedRow:
        if (begin == first) {
          const Index reach = count + (first > 0 || count < end ? reader.width : 0);
          lay_out_rows(reader, frame.in<T>(reader.input), 0, reach, tile);
        }
        return {tile + (begin > 0 ? begin % reader.width : 0), 0};
      case kRows:
        return {lay_out_rows(reader, frame.in<T>(reader.input), begin, count, tile), 0};
      case kTransposed:
        if (begin == first)
          lay_out_rows(reader, frame.in<T>(reader.input), first, end - first, tile);
        return {tile + first % reader.width + (begin - first), 0};
      default:
        return {lay_out_runs(reader, frame.in(reader.input), begin, count, tile), 0};
    }
  }

  bool integer_;
  std::vector<Reader> readers_;
  std::vector<simd::Operation> operations_;
};

/// Even pieces, one for each thread that is worth waking. Successive expressions over arrays of one
/// size are then cut alike, and each thread tends to find its part in its own cache.
Index piece_for(const Elementwise& op) {
  const Index passes = std::ssize(op.operands) + std::ssize(op.instructions);
  const Index threads =
      std::max<Index>(1, std::min(op.size / (2 * grain_for(passes)), thread_count()));
  return round_up(ceil_div(op.size, round_up(ceil_div(op.size, kMaxPiece), threads)), kTile);
}

}  // namespace

Step prepare(const Elementwise& op) {
  const Index piece = op.size > kTile ? piece_for(op) : kTile;
  const auto run = [evaluator = Evaluator(op), dtype = op.dtype, size = op.size,
                    piece](const Frame& frame) {
    const auto task = [&](Index begin, Index end) {
      with_real(dtype, [&]<class T>(T) { evaluator.run<T>(frame, begin, end); });
    };
    if (size <= piece) return task(0, size);
    parallel_ranges(size, piece, task);
  };
  return {run, 0, work(8, op.size, op.instructions.size()), op.read_in_order()};
}

}  // namespace matheron::cpu
