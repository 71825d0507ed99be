#include <atomic>

#include "solvers/body.h"
#include "solvers/solvers.h"

namespace matheron {
namespace {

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

/// Loop state: the node's first inputs and outputs. Steps write to the outputs and to a spare copy
/// by turns, so a body never overwrites what it reads.
class State {
 public:
  State(Signature& node, Layout& layout) : slots_(node.any_inputs(node.extent())) {
    for (const Slot& slot : slots_) {
      node.output(slot);
      spare_.push_back(layout.add(slot.bytes()));
    }
  }

  const std::vector<Slot>& slots() const { return slots_; }
  Index count() const { return std::ssize(slots_); }

  /// Lists where the state is after `steps` steps.
  void after(Index steps, const Frame& frame, std::span<void*> addresses) const {
    for (Index k = 0; k < count(); ++k) addresses[k] = place_of(k, steps, frame);
  }

  void finish(Index steps, const Frame& frame, Backend& backend) const {
    if (steps % 2 == 1) return;
    for (Index k = 0; k < count(); ++k) {
      backend.copy(frame.outputs[k], place_of(k, steps, frame), slots_[k].bytes());
    }
  }

 private:
  void* place_of(Index k, Index steps, const Frame& frame) const {
    if (steps == 0) return frame.inputs[k];
    return steps % 2 == 1 ? frame.outputs[k] : frame.scratch(spare_[k]);
  }

  std::vector<Slot> slots_;
  std::vector<Index> spare_;
};

}  // namespace

Step prepare_scan(Signature& node, Backend& backend) {
  const Index length = node.integer(1, kMaxExtent);
  const bool reverse = node.flag();
  Layout layout;
  const State state(node, layout);
  const Stacks items = Stacks::read_inputs(node, node.extent(), length);

  std::vector<Slot> parameters = state.slots();
  parameters.insert(parameters.end(), items.items.begin(), items.items.end());
  const Body body(node, backend, parameters);
  require(std::ssize(body.results()) >= state.count() &&
              std::equal(state.slots().begin(), state.slots().end(), body.results().begin()),
          "a body that returns the next state");
  const Stacks results =
      Stacks::read_outputs(node, std::span(body.results()).subspan(state.count()), length);
  const Index arena = layout.add(body.arena_bytes());

  const auto run = [=, &backend](const Frame& frame) {
    const Index count = state.count();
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
  return {run, layout.bytes(), work(length) * body.cost()};
}

Step prepare_map(Signature& node, Backend& backend) {
  const Index length = node.integer(1, kMaxExtent);
  const Stacks items = Stacks::read_inputs(node, node.extent(), length);
  const Body body(node, backend, items.items);
  const Stacks results = Stacks::read_outputs(node, body.results(), length);

  // Each lane has an arena, and takes the next item when it is free.
  Layout layout;
  std::vector<Index> arenas(std::min(length, backend.concurrency()));
  for (Index& arena : arenas) arena = layout.add(body.arena_bytes());

  const auto run = [=, &backend](const Frame& frame) {
    std::atomic<Index> next = 0;
    backend.for_each(std::ssize(arenas), [&](Index lane) {
      Body::Call call(body, frame, frame.scratch(arenas[lane]));
      for (Index i = next++; i < length; i = next++) {
        items.select(frame.inputs, i, call.arguments());
        results.select(frame.outputs, i, call.results());
        call();
      }
    });
  };
  return {run, layout.bytes(), work(length) * body.cost()};
}

Step prepare_while(Signature& node, Backend& backend) {
  Layout layout;
  const State state(node, layout);
  const Slot verdict{DType::kInt32, 1};
  const Body test(node, backend, state.slots(), {verdict});
  const Body body(node, backend, state.slots(), state.slots());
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
