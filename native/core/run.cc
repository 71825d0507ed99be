#include "core/run.h"

#include <utility>

#include "core/error.h"

namespace matheron {
namespace {

std::vector<void*> addresses_of(const std::vector<Buffer>& buffers) {
  std::vector<void*> addresses;
  addresses.reserve(buffers.size());
  for (const Buffer& buffer : buffers) addresses.push_back(buffer.data.get());
  return addresses;
}

}  // namespace

void Backend::execute(const Executable& program, std::span<void* const> inputs,
                      std::span<void* const> outputs) {
  const Buffer arena = allocate(program.arena_bytes(), Use::kArena);
  program.run(inputs, outputs, arena.data.get());
}

Run::Run(std::shared_ptr<const Executable> executable, std::vector<Buffer> inputs,
         std::function<void()> on_done)
    : Job(executable->cost()),
      executable_(std::move(executable)),
      inputs_(std::move(inputs)),
      on_done_(std::move(on_done)) {
  const std::vector<Slot>& slots = executable_->inputs();
  require(inputs_.size() == slots.size(), "an array for each of the program's inputs");
  for (std::size_t i = 0; i < slots.size(); ++i) {
    require(inputs_[i].bytes == slots[i].bytes(), "arrays of the sizes that the program declares");
  }
}

void Run::compute() {
  Backend& backend = executable_->backend();
  backend.checkpoint();
  for (const Slot& slot : executable_->outputs()) {
    outputs_.push_back(backend.allocate(slot.bytes(), Backend::Use::kArray));
  }
  backend.execute(*executable_, addresses_of(inputs_), addresses_of(outputs_));
}

void Run::execute() noexcept {
  try {
    compute();
  } catch (...) {
    failure_ = std::current_exception();
    outputs_.clear();
  }
  inputs_.clear();
  std::exchange(on_done_, nullptr)();
}

std::vector<Buffer> Run::take_outputs() {
  if (failure_) std::rethrow_exception(failure_);
  return std::move(outputs_);
}

}  // namespace matheron
