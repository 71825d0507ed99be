#pragma once

#include <memory>
#include <span>

#include "core/types.h"

namespace matheron {

/// Room for a list of addresses, which is on the stack unless the list is very long.
class Addresses {
 public:
  explicit Addresses(std::size_t count)
      : spilled_(count > kOnStack ? std::make_unique<void*[]>(count) : nullptr),
        list_(spilled_ ? spilled_.get() : on_stack_, count) {}
  Addresses(const Addresses&) = delete;
  Addresses& operator=(const Addresses&) = delete;

  std::span<void*> list() { return list_; }

 private:
  static constexpr std::size_t kOnStack = 64;

  void* on_stack_[kOnStack];
  std::unique_ptr<void*[]> spilled_;
  std::span<void*> list_;
};

}  // namespace matheron
