#include <cstdlib>
#include <list>

#include "core/error.h"
#include "cuda/graphs.h"
#include "cuda/launch.cuh"

namespace matheron::cuda {
namespace {

/// About what a GPU copies in the time of a launch, and so what a recorded node is worth.
constexpr Index kBytesForANode = Index{1} << 20;
/// The lasting arena takes at most one part in this many of the GPU's memory.
constexpr Index kLastingShare = 16;
/// As the pool aligns its allocations, so that a library chooses the same kernels for either.
constexpr Index kOperandAlignment = 256;
/// The sets of addresses that a recording remembers. A loop's body takes turns on a few.
constexpr std::size_t kRemembered = 4;

/// Only the thread of runs uses it.
struct LastingArena {
  Buffer memory;
  /// Counts its allocations. A graph is not trusted on another, even at the same address.
  Index generation = 0;
  /// A run that interrupts its user goes without.
  bool in_use = false;

  const std::byte* start() const { return memory.data.get(); }
  bool holds(const std::byte* address) const {
    return in_use && !std::less()(address, start()) && std::less()(address, start() + memory.bytes);
  }

  /// Whether it could be had for this many bytes.
  bool reserve(Index bytes) {
    const Index most = total_bytes() / kLastingShare;
    if (in_use || bytes >= most) return false;
    if (bytes < memory.bytes) return true;
    memory = {};
    ++generation;
    try {
      memory = allocate(std::min(2 * bytes, most));
    } catch (const Error&) {
      return false;
    }
    return true;
  }
};

/// Never destroyed, since CUDA may have gone by then.
LastingArena& lasting() {
  static auto* const arena = new LastingArena;
  return *arena;
}

/// Work that is seen twice on the same addresses is captured. By then it has run plainly, so its
/// kernels are loaded and its plans made. If a capture fails, the work is launched plainly for
/// good.
class Graphs final : public Recording {
 public:
  explicit Graphs(Index nodes) : nodes_(nodes) {}

  void play(const Frame& program, const std::function<void()>& start) override {
    if (refused_ || capturing() || !lasting().holds(program.workspace)) return start();
    Key key{lasting().generation, {fault(), program.workspace}};
    for (const auto& operands : {program.inputs, program.outputs}) {
      key.addresses.insert(key.addresses.end(), operands.begin(), operands.end());
    }
    const auto found = std::ranges::find(seen_, key, &Sighting::key);
    if (found == seen_.end()) {
      if (seen_.size() == kRemembered) seen_.pop_back();
      seen_.push_front({std::move(key), nullptr});
      return start();
    }
    seen_.splice(seen_.begin(), seen_, found);
    if (!found->graph) found->graph = capture(start);
    refused_ = !found->graph;
    if (refused_) return start();
    check(cudaGraphLaunch(found->graph.get(), stream()), "cudaGraphLaunch");
    checkpoint(nodes_);
  }

 private:
  struct Key {
    Index generation;
    std::vector<void*> addresses;

    bool operator==(const Key&) const = default;
  };
  struct Sighting {
    Key key;
    Graph graph;
  };

  Index nodes_;
  /// The latest first.
  std::list<Sighting> seen_;
  bool refused_ = false;
};

/// Many arrays, copied by one kernel. They are lists of words, laid end to end for its threads.
class Copies {
 public:
  void add(void* to, const void* from, Index bytes) {
    if (count_ == kCapacity) start();
    pieces_[count_++] = {static_cast<Word*>(to), static_cast<const Word*>(from), words_};
    words_ += bytes / Index{sizeof(Word)};
  }

  void start() {
    for_each(words_, *this);
    *this = {};
  }

  __device__ void operator()(Index word) const {
    int last = 0;
    for (int step = kCapacity / 2; step > 0; step /= 2) {
      if (last + step < count_ && pieces_[last + step].first <= word) last += step;
    }
    const auto& [to, from, first] = pieces_[last];
    to[word - first] = from[word - first];
  }

 private:
  using Word = std::uint32_t;
  static constexpr int kCapacity = 128;

  struct Piece {
    Word* to;
    const Word* from;
    Index first;
  } pieces_[kCapacity] = {};
  int count_ = 0;
  Index words_ = 0;
};

Index room_for(const std::vector<Slot>& slots) {
  Index bytes = 0;
  for (const Slot slot : slots) bytes += round_up(slot.bytes(), kOperandAlignment);
  return bytes;
}

/// Gives slots their places from `next` on, and moves it past them.
std::vector<void*> place(const std::vector<Slot>& slots, std::byte*& next) {
  std::vector<void*> addresses;
  addresses.reserve(slots.size());
  for (const Slot slot : slots) {
    addresses.push_back(next);
    next += round_up(slot.bytes(), kOperandAlignment);
  }
  return addresses;
}

void copy_all(const std::vector<Slot>& slots, std::span<void* const> to,
              std::span<void* const> from) {
  Copies copies;
  for (std::size_t i = 0; i < slots.size(); ++i) copies.add(to[i], from[i], slots[i].bytes());
  copies.start();
}

void run_in_lasting_arena(const Executable& program, std::span<void* const> inputs,
                          std::span<void* const> outputs) {
  struct Use {
    Use() { lasting().in_use = true; }
    ~Use() { lasting().in_use = false; }
  } const use;
  std::byte* next = lasting().memory.data.get();
  const std::vector<void*> own_inputs = place(program.inputs(), next);
  const std::vector<void*> own_outputs = place(program.outputs(), next);
  complete([&] {
    copy_all(program.inputs(), own_inputs, inputs);
    program.run(own_inputs, own_outputs, next);
    copy_all(program.outputs(), outputs, own_outputs);
  });
}

}  // namespace

std::unique_ptr<Recording> record(Index nodes) {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): the addon never sets it.
  static const char* const setting = std::getenv("MATHERON_CUDA_GRAPHS");
  if (setting != nullptr && std::string_view(setting) == "0") return nullptr;
  return std::make_unique<Graphs>(nodes);
}

void execute(const Executable& program, std::span<void* const> inputs,
             std::span<void* const> outputs) {
  const Index operands = room_for(program.inputs()) + room_for(program.outputs());
  if (program.has_run_before() && operands < program.recorded_nodes() * kBytesForANode &&
      lasting().reserve(operands + program.arena_bytes())) {
    return run_in_lasting_arena(program, inputs, outputs);
  }
  const Buffer arena = allocate(program.arena_bytes());
  complete([&] { program.run(inputs, outputs, arena.data.get()); });
}

}  // namespace matheron::cuda
