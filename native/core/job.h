#pragma once

#include <atomic>

namespace matheron {

/// Work that a back end does away from the caller's thread.
class Job {
 public:
  explicit Job(double cost) : cost_(cost) {}
  virtual ~Job() = default;

  /// Called once, even if cancelled beforehand.
  virtual void execute() noexcept = 0;

  double cost() const { return cost_; }
  /// The job stops at its next checkpoint.
  void cancel() { cancelled_.store(true, std::memory_order_relaxed); }
  bool cancelled() const { return cancelled_.load(std::memory_order_relaxed); }

 private:
  double cost_;
  std::atomic<bool> cancelled_ = false;
};

}  // namespace matheron
