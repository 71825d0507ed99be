#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "core/addresses.h"
#include "core/error.h"
#include "core/executable.h"

namespace matheron {

/// A sub-program, and where the values it captured are among its node's inputs.
class Body {
 public:
  Body(Signature& node, Backend& backend, const std::vector<Slot>& parameters)
      : parameter_count_(std::ssize(parameters)),
        executable_(std::make_shared<Executable>(node.body(parameters, captured_), backend)) {}

  /// A body that must return exactly `results`.
  Body(Signature& node, Backend& backend, const std::vector<Slot>& parameters,
       const std::vector<Slot>& results)
      : Body(node, backend, parameters) {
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
  double cost() const { return executable_->cost() + 1; }

 private:
  Index parameter_count_, captured_ = 0;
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
