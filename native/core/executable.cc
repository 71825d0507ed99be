#include "core/executable.h"

#include <algorithm>

#include "core/addresses.h"
#include "core/error.h"
#include "core/planner.h"

namespace matheron {
namespace {

/// What dispatching a node costs, in operations.
constexpr double kNodeCost = 1000;

/// A recording has enough nodes to repay its own launch. It cannot be cancelled, so it is short.
constexpr double kFewestRecorded = 4;
constexpr double kMostRecorded = 8192;
constexpr double kMostRecordedCost = 1e11;

Step prepare_node(const Program& program, const Node& node, const Batch& batch, Backend& backend) {
  require(node.operation < std::ssize(operations()), "a known operation");
  const Operation& operation = operations()[node.operation];
  try {
    Signature signature(program, node, batch);
    Step step = operation.prepare(signature, backend);
    signature.finish();
    const auto empty = [&](Index slot) { return program.slots[slot].size == 0; };
    if (std::all_of(node.outputs.begin(), node.outputs.end(), empty)) {
      return {.run = [](const Frame&) {}, .nodes = 0, .replayable = true};
    }
    return batch.count == 1 || signature.batch_taken() ? step : in_turn(step, batch, backend);
  } catch (const Error& error) {
    throw Error(error.code(), std::string(operation.name) + ": " + error.what());
  }
}

/// Which slots are stacks: the outputs, and whatever depends on a stack.
std::vector<bool> find_stacks(const Program& program, const Stacking& stacking) {
  std::vector<bool> stacked = stacking.inputs;
  stacked.resize(program.slots.size());
  for (const Index slot : program.outputs) stacked[slot] = true;
  const auto is_stack = [&](Index slot) -> bool { return stacked[slot]; };
  for (const Node& node : program.nodes) {
    if (std::ranges::any_of(node.inputs, is_stack) || std::ranges::any_of(node.outputs, is_stack)) {
      for (const Index slot : node.outputs) stacked[slot] = true;
    }
  }
  return stacked;
}

/// Whether a node may write `output` over `input`, which it reads.
bool may_overwrite(const Node& node, const Step& step, Index output, Index input) {
  return output == node.outputs[0] && std::ranges::count(node.inputs, input) == 1 &&
         std::ranges::any_of(step.overwritable, [&](Index k) { return node.inputs[k] == input; });
}

}  // namespace

Executable::Executable(const Program& program, Backend& backend, const Stacking& stacking)
    : backend_(backend),
      inputs_(program.slots.begin(), program.slots.begin() + program.input_count) {
  for (const Index slot : program.outputs) outputs_.push_back(program.slots[slot]);
  const std::vector<bool> stacked = find_stacks(program, stacking);
  std::vector<Slot> slots = program.slots;
  for (std::size_t i = 0; i < slots.size(); ++i) {
    if (stacked[i]) slots[i].size = volume({stacking.count, slots[i].size});
  }
  for (const Node& node : program.nodes) {
    Batch batch;
    if (stacking.count > 1 && !node.outputs.empty() && stacked[node.outputs[0]]) {
      batch.count = stacking.count;
      for (const Index i : node.inputs) batch.inputs.push_back({program.slots[i], stacked[i]});
      for (const Index i : node.outputs) batch.outputs.push_back(program.slots[i]);
    }
    instructions_.push_back(
        {prepare_node(program, node, batch, backend), {}, std::ssize(node.inputs), 0});
    const Step& step = instructions_.back().step;
    cost_ += step.cost + kNodeCost;
    nodes_ += step.nodes;
    replayable_ = replayable_ && step.replayable;
  }
  plan(program, slots);
  find_stretches();
}

void Executable::find_stretches() {
  const Index count = std::ssize(instructions_);
  for (Index begin = 0, end = 0; begin < count; begin = end = std::max(end, begin + 1)) {
    double nodes = 0;
    for (double cost = 0; end < count; ++end) {
      const Step& step = instructions_[end].step;
      cost += step.cost;
      if (!step.replayable || nodes + step.nodes > kMostRecorded || cost > kMostRecordedCost) break;
      nodes += step.nodes;
    }
    auto recording = nodes < kFewestRecorded ? nullptr : backend_.record(static_cast<Index>(nodes));
    if (!recording) continue;
    stretches_.push_back({begin, end, std::move(recording)});
    recorded_nodes_ += static_cast<Index>(nodes);
  }
}

void Executable::plan(const Program& program, const std::vector<Slot>& slots) {
  using Space = Location::Space;
  const Index slot_count = std::ssize(slots);
  std::vector<Location> locations(slot_count, {Space::kArena, 0});
  for (Index i = 0; i < program.input_count; ++i) locations[i] = {Space::kInput, i};
  for (Index i = 0; i < std::ssize(outputs_); ++i) {
    locations[program.outputs[i]] = {Space::kOutput, i};
  }

  const Index node_count = std::ssize(program.nodes);
  std::vector<Index> last_use(slot_count, -1);
  for (Index i = 0; i < node_count; ++i) {
    for (const Index slot : program.nodes[i].inputs) last_use[slot] = i;
    for (const Index slot : program.nodes[i].outputs) last_use[slot] = i;
  }
  const auto temporary = [&](Index slot) { return locations[slot].space == Space::kArena; };

  // The first lifetimes are the nodes' workspaces. A result that overwrites an input extends that
  // input's lifetime instead of starting its own.
  std::vector<Lifetime> lifetimes(node_count);
  std::vector<Index> lifetime_of(slot_count);
  in_place_.resize(outputs_.size());
  for (Index i = 0; i < node_count; ++i) {
    const Node& node = program.nodes[i];
    const Step& step = instructions_[i].step;
    lifetimes[i] = {step.workspace, i, i};
    for (const Index slot : node.outputs) {
      const auto can_host = [&](Index input) {
        return slots[input] == slots[slot] &&
               (last_use[input] < i ||
                (last_use[input] == i && may_overwrite(node, step, slot, input)));
      };
      if (!temporary(slot)) {
        const Index k = locations[slot].position;
        in_place_[k] = k < program.input_count && can_host(k);
        continue;
      }
      const auto host = std::ranges::find_if(
          node.inputs, [&](Index input) { return temporary(input) && can_host(input); });
      if (host == node.inputs.end()) {
        lifetime_of[slot] = std::ssize(lifetimes);
        lifetimes.push_back({slots[slot].bytes(), i, last_use[slot]});
      } else {
        lifetime_of[slot] = lifetime_of[*host];
        lifetimes[lifetime_of[slot]].last = last_use[slot];
      }
    }
  }
  const ArenaPlan arena = plan_arena(lifetimes);
  arena_bytes_ = arena.bytes;

  for (Index slot = 0; slot < slot_count; ++slot) {
    if (temporary(slot)) locations[slot].position = arena.offsets[lifetime_of[slot]];
  }
  for (Index i = 0; i < node_count; ++i) {
    Instruction& instruction = instructions_[i];
    for (const Index slot : program.nodes[i].inputs)
      instruction.operands.push_back(locations[slot]);
    for (const Index slot : program.nodes[i].outputs) {
      instruction.operands.push_back(locations[slot]);
    }
    instruction.workspace = arena.offsets[i];
    most_operands_ = std::max(most_operands_, instruction.operands.size());
  }
}

void Executable::start(Index begin, Index end, const Frame& program) const {
  const auto address_of = [&](Location location) -> void* {
    if (location.space == Location::Space::kArena) return program.scratch(location.position);
    const bool input = location.space == Location::Space::kInput;
    return (input ? program.inputs : program.outputs)[location.position];
  };
  Addresses addresses(most_operands_);
  for (const Instruction& instruction : std::span(instructions_).subspan(begin, end - begin)) {
    const std::span<void*> operands = addresses.list().first(instruction.operands.size());
    std::ranges::transform(instruction.operands, operands.begin(), address_of);
    instruction.step.run({operands.first(instruction.input_count),
                          operands.subspan(instruction.input_count),
                          program.scratch(instruction.workspace)});
    backend_.checkpoint();
  }
}

void Executable::run(std::span<void* const> inputs, std::span<void* const> outputs,
                     std::byte* arena) const {
  if (instructions_.empty()) backend_.checkpoint();
  const Frame program{inputs, outputs, arena};
  Index next = 0;
  for (const Stretch& stretch : stretches_) {
    start(next, stretch.begin, program);
    stretch.recording->play(program, [&] { start(stretch.begin, stretch.end, program); });
    next = stretch.end;
  }
  start(next, std::ssize(instructions_), program);
}

}  // namespace matheron
