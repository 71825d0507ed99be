#include <atomic>

#include "solvers/body.h"
#include "solvers/solvers.h"

namespace matheron {
namespace {

/// The most items that a map takes at once.
constexpr Index kMaxBatch = Index{1} << 16;

/// Operands whose first axis is the loop's.
struct Stacks {
  std::vector<Slot> items;

  static Stacks read_inputs(Signature& node, Index count, Index length) {
    Stacks stacks{node.any_inputs(count)};
    for (Slot& slot : stacks.items) {
      require(slot.size % length == 0, "inputs as long as the loop");
      slot.size /= length;
    }
    return stacks;
  }

  static Stacks read_outputs(Signature& node, std::span<const Slot> items, Index length) {
    for (const Slot& item : items) node.output({item.dtype, volume({length, item.size})});
    return {{items.begin(), items.end()}};
  }

  /// Lists the address of item `i` of each stack.
  void select(std::span<void* const> stacks, Index i, std::span<void*> addresses) const {
    for (std::size_t k = 0; k < items.size(); ++k) {
      addresses[k] = static_cast<std::byte*>(stacks[k]) + i * items[k].bytes();
    }
  }
};

/// Loop state: the node's first inputs and outputs. What a body cannot update in place, it writes
/// to the output and to a spare copy by turns.
class State {
 public:
  /// Each slot is a stack for `items` items.
  explicit State(Signature& node, Index items = 1)
      : slots_(node.any_inputs(node.extent())), items_(items) {
    for (const Slot& slot : slots_) node.output(slot);
  }

  void reserve_spares(const Body& body, Layout& layout) {
    for (Index k = 0; k < count(); ++k) {
      spare_.push_back(body.updates_in_place(k) ? kNoSpare : layout.add(items_, slots_[k].bytes()));
    }
  }

  const std::vector<Slot>& slots() const { return slots_; }
  Index count() const { return std::ssize(slots_); }

  /// Lists where the state is after `steps` steps.
  void after(Index steps, const Frame& frame, std::span<void*> addresses) const {
    for (Index k = 0; k < count(); ++k) addresses[k] = place_of(k, steps, frame);
  }

  void finish(Index steps, const Frame& frame, Backend& backend) const {
    for (Index k = 0; k < count(); ++k) {
      void* const last = place_of(k, steps, frame);
      if (last != frame.outputs[k])
        backend.copy(frame.outputs[k], last, items_ * slots_[k].bytes());
    }
  }

 private:
  static constexpr Index kNoSpare = -1;

  void* place_of(Index k, Index steps, const Frame& frame) const {
    if (steps == 0) return frame.inputs[k];
    return steps % 2 == 1 || spare_[k] == kNoSpare ? frame.outputs[k] : frame.scratch(spare_[k]);
  }

  std::vector<Slot> slots_;
  Index items_;
  std::vector<Index> spare_;
};

/// A map's body, made to take as many items at once as the device has room for. Sets `width` to
/// that number, which divides the items about evenly.
Body widest_body(const Subprogram& source, Index length, Backend& backend, Index& width) {
  const auto body_for = [&](Index item_bytes) {
    const Index most = std::clamp<Index>(backend.batch_bytes() / item_bytes, 1, kMaxBatch);
    width = ceil_div(length, ceil_div(length, most));
    return Body(source, backend, {width, std::vector<bool>(source.parameter_count, true)});
  };
  // The arena is known only afterwards, so the first try goes by the largest result.
  Index largest = 1;
  for (const Slot slot : std::span(source.program.slots).subspan(source.program.input_count)) {
    largest = std::max(largest, slot.bytes());
  }
  Body body = body_for(largest);
  if (width == 1 || body.arena_bytes() <= backend.batch_bytes()) return body;
  return body_for(body.arena_bytes() / width);
}

}  // namespace

// Within a batch, every item takes each step together.
Step prepare_scan(Signature& node, Backend& backend) {
  const Index length = node.integer(1, kMaxExtent);
  const bool reverse = node.flag();
  const Batch& batch = node.batch();
  Layout layout;
  State state(node, batch.count);
  Stacks items = Stacks::read_inputs(node, node.extent(), length);
  const Index count = state.count();

  std::vector<Slot> parameters = state.slots();
  parameters.insert(parameters.end(), items.items.begin(), items.items.end());
  Stacking stacking{batch.count};
  for (const Batch::Input& input : batch.inputs) {
    stacking.inputs.push_back(input.stacked || std::ssize(stacking.inputs) < count);
  }
  const Body body({node, parameters}, backend, stacking);
  require(std::ssize(body.results()) >= count &&
              std::equal(state.slots().begin(), state.slots().end(), body.results().begin()),
          "a body that returns the next state");
  Stacks results = Stacks::read_outputs(node, std::span(body.results()).subspan(count), length);
  state.reserve_spares(body, layout);
  const Index arena = layout.add(body.arena_bytes());

  Relayout relayout(batch, backend);
  if (batch.count > 1) {
    node.take_batch();
    for (Index k = 0; k < count; ++k) relayout.stack(k);
    for (Index k = 0; k < std::ssize(items.items); ++k) {
      if (!batch.inputs[count + k].stacked) continue;
      relayout.interleave_input(count + k, length);
      items.items[k].size *= batch.count;
    }
    for (Index k = 0; k < std::ssize(results.items); ++k) {
      relayout.interleave_output(count + k, length);
      results.items[k].size *= batch.count;
    }
  }

  const auto run = [=, &backend](const Frame& frame) {
    Body::Call call(body, frame, frame.scratch(arena));
    for (Index step = 0; step < length; ++step) {
      const Index i = reverse ? length - 1 - step : step;
      state.after(step, frame, call.arguments());
      state.after(step + 1, frame, call.results());
      items.select(frame.inputs.subspan(count), i, call.arguments().subspan(count));
      results.select(frame.outputs.subspan(count), i, call.results().subspan(count));
      call();
    }
    state.finish(length, frame, backend);
  };
  return relayout.around(body.repeated(length, run, layout.bytes()));
}

Step prepare_map(Signature& node, Backend& backend) {
  const Index length = node.integer(1, kMaxExtent);
  const Stacks items = Stacks::read_inputs(node, node.extent(), length);
  Index width = 1;
  const Body body = widest_body({node, items.items}, length, backend, width);
  const Index turns = ceil_div(length, width);
  const Stacks results = Stacks::read_outputs(node, body.results(), length);

  // Each lane has an arena, and takes the next items when it is free. The last turn may repeat a
  // few.
  Layout layout;
  std::vector<Index> arenas(std::min(turns, backend.concurrency()));
  for (Index& arena : arenas) arena = layout.add(body.arena_bytes());

  const auto run = [=, &backend](const Frame& frame) {
    std::atomic<Index> next = 0;
    backend.for_each(std::ssize(arenas), [&](Index lane) {
      Body::Call call(body, frame, frame.scratch(arenas[lane]));
      for (Index turn = next++; turn < turns; turn = next++) {
        const Index i = std::min(turn * width, length - width);
        items.select(frame.inputs, i, call.arguments());
        results.select(frame.outputs, i, call.results());
        call();
      }
    });
  };
  return body.repeated(turns, run, layout.bytes());
}

Step prepare_while(Signature& node, Backend& backend) {
  Layout layout;
  State state(node);
  const Slot verdict{DType::kInt32, 1};
  const Body test(node, backend, state.slots(), {verdict});
  const Body body(node, backend, state.slots(), state.slots());
  state.reserve_spares(body, layout);
  const Index answer = layout.add(verdict.bytes());
  const Index arena = layout.add(std::max(test.arena_bytes(), body.arena_bytes()));

  const auto run = [=, &backend](const Frame& frame) {
    Body::Call ask(test, frame, frame.scratch(arena));
    Body::Call advance(body, frame, frame.scratch(arena));
    ask.results()[0] = frame.scratch(answer);
    const auto continues = [&](Index steps) {
      state.after(steps, frame, ask.arguments());
      ask();
      std::int32_t value = 0;
      backend.download(&value, frame.scratch(answer), verdict.bytes());
      return value != 0;
    };
    Index steps = 0;
    for (; continues(steps); ++steps) {
      state.after(steps, frame, advance.arguments());
      state.after(steps + 1, frame, advance.results());
      advance();
    }
    state.finish(steps, frame, backend);
  };
  return {run, layout.bytes(), kTypicalIterations * (test.cost() + body.cost())};
}

}  // namespace matheron
