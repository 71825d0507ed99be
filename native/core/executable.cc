#include "core/executable.h"

#include <algorithm>

#include "core/addresses.h"
#include "core/error.h"
#include "core/planner.h"

namespace matheron {
namespace {

/// What dispatching a node costs, in operations.
constexpr double kNodeCost = 1000;

Step prepare_node(const Program& program, const Node& node, Backend& backend) {
  require(node.operation < std::ssize(operations()), "a known operation");
  const Operation& operation = operations()[node.operation];
  try {
    Signature signature(program, node);
    Step step = operation.prepare(signature, backend);
    signature.finish();
    const auto empty = [&](Index slot) { return program.slots[slot].size == 0; };
    if (std::all_of(node.outputs.begin(), node.outputs.end(), empty)) return {[](const Frame&) {}};
    return step;
  } catch (const Error& error) {
    throw Error(error.code(), std::string(operation.name) + ": " + error.what());
  }
}

}  // namespace

Executable::Executable(const Program& program, Backend& backend)
    : backend_(backend),
      inputs_(program.slots.begin(), program.slots.begin() + program.input_count) {
  for (const Index slot : program.outputs) outputs_.push_back(program.slots[slot]);
  for (const Node& node : program.nodes) {
    instructions_.push_back({prepare_node(program, node, backend), {}, std::ssize(node.inputs), 0});
    cost_ += instructions_.back().step.cost + kNodeCost;
  }
  plan(program);
}

void Executable::plan(const Program& program) {
  using Space = Location::Space;
  const Index slot_count = std::ssize(program.slots);
  std::vector<Location> locations(slot_count, {Space::kArena, 0});
  for (Index i = 0; i < program.input_count; ++i) locations[i] = {Space::kInput, i};
  for (Index i = 0; i < std::ssize(outputs_); ++i) {
    locations[program.outputs[i]] = {Space::kOutput, i};
  }

  const Index node_count = std::ssize(program.nodes);
  std::vector<Index> last_use(slot_count);
  for (Index i = 0; i < node_count; ++i) {
    for (const Index slot : program.nodes[i].inputs) last_use[slot] = i;
    for (const Index slot : program.nodes[i].outputs) last_use[slot] = i;
  }
  const auto temporary = [&](Index slot) { return locations[slot].space == Space::kArena; };

  // The first lifetimes are the nodes' workspaces. A result that overwrites an input extends that
  // input's lifetime instead of starting its own.
  std::vector<Lifetime> lifetimes(node_count);
  std::vector<Index> lifetime_of(slot_count);
  for (Index i = 0; i < node_count; ++i) {
    const Node& node = program.nodes[i];
    const Step& step = instructions_[i].step;
    lifetimes[i] = {step.workspace, i, i};
    for (const Index slot : node.outputs) {
      if (!temporary(slot)) continue;
      const auto host =
          std::find_if(step.overwritable.begin(), step.overwritable.end(), [&](Index k) {
            const Index input = node.inputs[k];
            return slot == node.outputs[0] && temporary(input) && last_use[input] == i &&
                   program.slots[input] == program.slots[slot] &&
                   std::count(node.inputs.begin(), node.inputs.end(), input) == 1;
          });
      if (host == step.overwritable.end()) {
        lifetime_of[slot] = std::ssize(lifetimes);
        lifetimes.push_back({program.slots[slot].bytes(), i, last_use[slot]});
      } else {
        lifetime_of[slot] = lifetime_of[node.inputs[*host]];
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

void Executable::run(std::span<void* const> inputs, std::span<void* const> outputs,
                     std::byte* arena) const {
  const auto address_of = [&](Location location) -> void* {
    if (location.space == Location::Space::kArena) return arena + location.position;
    return (location.space == Location::Space::kInput ? inputs : outputs)[location.position];
  };
  Addresses addresses(most_operands_);
  if (instructions_.empty()) backend_.checkpoint();
  for (const Instruction& instruction : instructions_) {
    const std::span<void*> operands = addresses.list().first(instruction.operands.size());
    std::ranges::transform(instruction.operands, operands.begin(), address_of);
    instruction.step.run({operands.first(instruction.input_count),
                          operands.subspan(instruction.input_count),
                          arena + instruction.workspace});
    backend_.checkpoint();
  }
}

}  // namespace matheron
