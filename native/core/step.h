#pragma once

#include <functional>
#include <span>
#include <vector>

#include "core/types.h"

namespace matheron {

/// The device addresses of one node's operands, for one execution.
struct Frame {
  std::span<void* const> inputs;
  std::span<void* const> outputs;
  std::byte* workspace;

  template <class T = void>
  const T* in(Index i) const {
    return static_cast<const T*>(inputs[i]);
  }
  template <class T = void>
  T* out(Index i) const {
    return static_cast<T*>(outputs[i]);
  }
  /// The part of the workspace at an offset that `Layout::add` gave.
  template <class T = std::byte>
  T* scratch(Index offset) const {
    return reinterpret_cast<T*>(workspace + offset);
  }
};

/// A node made ready for a device. It holds no state, so concurrent runs can share it.
struct Step {
  std::function<void(const Frame&)> run;
  /// Bytes of the arena that it borrows while it runs.
  Index workspace = 0;
  /// Rough operation count, which decides who goes first.
  double cost = 0;
  /// The inputs that its first output may be written over, if nothing reads them afterwards.
  std::vector<Index> overwritable = {};
  /// How many primitives it comes to, if it is replayable.
  double nodes = 1;
  /// Whether it only starts work on the device, and the same work for the same addresses.
  bool replayable = false;
};

/// Lays a step's temporaries end to end in its workspace.
class Layout {
 public:
  /// Reserves `count` items of `width` bytes and returns their offset.
  Index add(Index count, Index width = 1);
  Index bytes() const { return bytes_; }

 private:
  Index bytes_ = 0;
};

/// The product of some extents, for cost estimates.
template <class... Extents>
double work(Extents... extents) {
  return (static_cast<double>(extents) * ...);
}

}  // namespace matheron
