#pragma once

#include <atomic>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "core/backend.h"
#include "core/program.h"
#include "core/signature.h"

namespace matheron {

/// A node type: a primitive of the back end, or a loop or solver written over it.
struct Operation {
  std::string_view name;
  Step (*prepare)(Signature& node, Backend& backend);
};

/// Every node type, indexed by `Node::operation`.
std::span<const Operation> operations();

/// A checked program with its memory planned. A run's state is all in its arena.
class Executable {
 public:
  Executable(const Program& program, Backend& backend, const Stacking& stacking = {});

  void run(std::span<void* const> inputs, std::span<void* const> outputs, std::byte* arena) const;

  /// One item's, if it takes several.
  const std::vector<Slot>& inputs() const { return inputs_; }
  const std::vector<Slot>& outputs() const { return outputs_; }
  Index arena_bytes() const { return arena_bytes_; }
  double cost() const { return cost_; }
  Backend& backend() const { return backend_; }
  /// Whether input `k` and output `k` may be the same memory.
  bool updates_in_place(Index k) const { return in_place_[k]; }

  /// As a step's.
  double nodes() const { return nodes_; }
  bool replayable() const { return replayable_; }
  /// The nodes that are in recordings.
  Index recorded_nodes() const { return recorded_nodes_; }
  /// False the first time that it is asked.
  bool has_run_before() const { return has_run_.exchange(true); }

 private:
  struct Location {
    enum class Space : std::uint8_t { kArena, kInput, kOutput };
    Space space;
    Index position;  ///< An offset in the arena, or the number of an input or output.
  };
  struct Instruction {
    Step step;
    std::vector<Location> operands;  ///< Inputs, then outputs.
    Index input_count;
    Index workspace;
  };
  /// The instructions [begin, end).
  struct Stretch {
    Index begin, end;
    std::unique_ptr<Recording> recording;
  };

  /// `slots` are the program's, with stacks at their whole size.
  void plan(const Program& program, const std::vector<Slot>& slots);
  void find_stretches();
  void start(Index begin, Index end, const Frame& program) const;

  Backend& backend_;
  std::vector<Slot> inputs_;
  std::vector<Slot> outputs_;
  std::vector<Instruction> instructions_;
  std::vector<Stretch> stretches_;
  std::vector<bool> in_place_;
  std::size_t most_operands_ = 0;
  Index arena_bytes_ = 0, recorded_nodes_ = 0;
  double cost_ = 0, nodes_ = 0;
  bool replayable_ = true;
  mutable std::atomic<bool> has_run_ = false;
};

}  // namespace matheron
