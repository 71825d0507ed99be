#pragma once

#include <exception>
#include <functional>
#include <memory>
#include <vector>

#include "core/executable.h"

namespace matheron {

/// One execution of a program, which owns everything that it reads and writes.
class Run final : public Job {
 public:
  /// `on_done` is called on the thread that ran the program.
  Run(std::shared_ptr<const Executable> executable, std::vector<Buffer> inputs,
      std::function<void()> on_done);

  void execute() noexcept override;

  /// The results, once done. Throws whatever stopped the run.
  std::vector<Buffer> take_outputs();

 private:
  void compute();

  std::shared_ptr<const Executable> executable_;
  std::vector<Buffer> inputs_;
  std::vector<Buffer> outputs_;
  std::exception_ptr failure_;
  std::function<void()> on_done_;
};

}  // namespace matheron
