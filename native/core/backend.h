#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "core/batch.h"
#include "core/catalogue.h"
#include "core/job.h"
#include "core/step.h"
#include "core/updates.h"

namespace matheron {

/// Device memory, released with its last owner. A run owns its operands, so disposing of an array
/// never pulls it from under one.
struct Buffer {
  std::shared_ptr<std::byte> data;
  Index bytes = 0;
};

/// A contiguous row-major matrix in device memory.
struct Block {
  DType dtype;
  void* data;
  Index rows, columns;
};

class Executable;

/// Some replayable steps of a program, which a device may learn to start in one call.
class Recording {
 public:
  virtual ~Recording() = default;

  /// Has the effect of `start`, which runs those steps on the program's operands and arena.
  virtual void play(const Frame& program, const std::function<void()>& start) = 0;
};

/// A device. The executor and everything in solvers/ are written against this alone.
class Backend {
 public:
  enum class Use : std::uint8_t { kArray, kArena };

  virtual ~Backend() = default;

  // Memory.

  /// Uninitialised memory. Arenas are pooled between runs.
  virtual Buffer allocate(Index bytes, Use use) = 0;
  /// Bytes held for reuse, which a large allocation would reclaim.
  virtual Index pooled_bytes() const = 0;
  /// Bytes that a device with memory of its own could still give.
  virtual Index free_bytes() const { return 0; }
  virtual void upload(void* device, const void* host, Index bytes) = 0;
  virtual void download(void* host, const void* device, Index bytes) = 0;
  virtual void copy(void* to, const void* from, Index bytes) = 0;
  virtual void zero(void* device, Index bytes) = 0;

  // Execution.

  virtual Step prepare(const Primitive& primitive) = 0;
  /// The arena that a map may spend on taking its items at once; 0 if that gains nothing.
  virtual Index batch_bytes() const { return 0; }
  /// A step that takes a whole batch, if the primitive has one.
  virtual std::optional<Step> prepare_batch(const Primitive& /*primitive*/,
                                            const Batch& /*batch*/) {
    return std::nullopt;
  }
  /// A recording for this many nodes, if the device makes them.
  virtual std::unique_ptr<Recording> record(Index /*nodes*/) { return nullptr; }
  virtual void submit(std::shared_ptr<Job> job) = 0;
  /// Finds a program an arena, runs it, and returns once the device has finished.
  virtual void execute(const Executable& program, std::span<void* const> inputs,
                       std::span<void* const> outputs);
  /// How many steps of this cost a loop should start before it reads back whether it has converged.
  virtual Index steps_per_readback(double cost) const = 0;
  /// How often the host has waited for the device within runs.
  virtual Index readbacks() const = 0;
  /// Throws if the running job was cancelled, and lets much shorter jobs go ahead.
  virtual void checkpoint() = 0;
  /// How many tasks `for_each` can run at once.
  virtual Index concurrency() const = 0;
  virtual void for_each(Index count, const std::function<void(Index)>& task) = 0;

  // The algebra of iterative solvers. Every pointer is to device memory.

  /// C ← alpha·op(A)·op(B) + beta·C, where beta is 0 or 1.
  virtual void multiply(double alpha, Block a, bool transpose_a, Block b, bool transpose_b,
                        double beta, Block c) = 0;
  /// dots[j] = Σ_i X[i, j]·Y[i, j].
  virtual void column_dots(Block x, Block y, double* dots) = 0;
  /// Y[:, j] ← a[j]·X[:, j] + b[j]·Y[:, j]. A null pointer stands for ones.
  virtual void combine_columns(const double* a, Block x, const double* b, Block y) = 0;
  /// Y ← X[:, columns].
  virtual void take_columns(Block x, const std::int32_t* columns, Block y) = 0;
  /// Calls an update with 0, ..., count - 1, in any order.
  virtual void update(Index count, const Update& update) = 0;
};

}  // namespace matheron
