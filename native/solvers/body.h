#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "core/addresses.h"
#include "core/error.h"
#include "core/executable.h"

namespace matheron {

/// A node's next body. It takes some parameters, and then the values that it captured.
struct Subprogram {
  Subprogram(Signature& node, const std::vector<Slot>& parameters)
      : parameter_count(std::ssize(parameters)), program(node.body(parameters, captured)) {}

  /// `captured` is where those values start among the node's inputs.
  Index parameter_count, captured = 0;
  const Program& program;
};

/// A sub-program made ready to run.
class Body {
 public:
  Body(const Subprogram& source, Backend& backend, const Stacking& stacking = {})
      : parameter_count_(source.parameter_count),
        captured_(source.captured),
        executable_(std::make_shared<Executable>(source.program, backend, stacking)) {}

  /// A body that must return exactly `results`.
  Body(Signature& node, Backend& backend, const std::vector<Slot>& parameters,
       const std::vector<Slot>& results)
      : Body({node, parameters}, backend) {
    require(executable_->outputs() == results, "a body whose outputs match the loop's");
  }

  /// The operands of a body within one run of its node. A loop fills in the arguments and results
  /// before each step, and so allocates nothing.
  class Call {
   public:
    Call(const Body& body, const Frame& frame, std::byte* arena)
        : executable_(*body.executable_),
          inputs_(executable_.inputs().size()),
          outputs_(executable_.outputs().size()),
          arena_(arena) {
      const std::span<void*> captured = inputs_.list().subspan(body.parameter_count_);
      std::copy_n(frame.inputs.begin() + body.captured_, captured.size(), captured.begin());
    }

    std::span<void*> arguments() { return inputs_.list(); }
    std::span<void*> results() { return outputs_.list(); }
    void operator()() { executable_.run(inputs_.list(), outputs_.list(), arena_); }

   private:
    const Executable& executable_;
    Addresses inputs_, outputs_;
    std::byte* arena_;
  };

  void run(const Frame& frame, std::initializer_list<void*> arguments,
           std::initializer_list<void*> results, std::byte* arena) const {
    Call call(*this, frame, arena);
    std::ranges::copy(arguments, call.arguments().begin());
    std::ranges::copy(results, call.results().begin());
    call();
  }

  const std::vector<Slot>& results() const { return executable_->outputs(); }
  Index arena_bytes() const { return executable_->arena_bytes(); }
  bool updates_in_place(Index k) const { return executable_->updates_in_place(k); }
  double cost() const { return executable_->cost() + 1; }

  /// The step of a loop that runs it a fixed number of times.
  Step repeated(Index times, std::function<void(const Frame&)> run, Index workspace) const {
    return {.run = std::move(run),
            .workspace = workspace,
            .cost = work(times) * cost(),
            .nodes = work(times) * std::max(executable_->nodes(), 1.0),
            .replayable = executable_->replayable()};
  }

 private:
  Index parameter_count_, captured_;
  std::shared_ptr<const Executable> executable_;
};

/// The steps assumed of a loop that ends on a test, when estimating its cost.
constexpr Index kTypicalIterations = 100;

template <class T>
std::vector<T> download_all(Backend& backend, const void* device, Index count) {
  std::vector<T> values(count);
  backend.download(values.data(), device, count * Index{sizeof(T)});
  return values;
}

/// Reads `count` floating-point values from the device.
inline std::vector<double> download_reals(Backend& backend, DType dtype, const void* device,
                                          Index count) {
  return with_real(dtype, [&]<class T>(T) {
    const std::vector<T> values = download_all<T>(backend, device, count);
    return std::vector<double>(values.begin(), values.end());
  });
}

inline void upload_reals(Backend& backend, DType dtype, void* device,
                         const std::vector<double>& values) {
  with_real(dtype, [&]<class T>(T) {
    const std::vector<T> narrowed(values.begin(), values.end());
    backend.upload(device, narrowed.data(), std::ssize(values) * width_of(dtype));
  });
}

template <class T>
void upload_all(Backend& backend, void* device, const std::vector<T>& values) {
  backend.upload(device, values.data(), static_cast<Index>(values.size() * sizeof(T)));
}

/// Rows [first, first + count) of a block.
inline Block rows_of(Block block, Index first, Index count) {
  return {block.dtype,
          static_cast<std::byte*>(block.data) + first * block.columns * width_of(block.dtype),
          count, block.columns};
}

}  // namespace matheron
