#include "cpu/pool.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

#include "core/error.h"
#include "cpu/memory.h"
#include "cpu/platform.h"
#include "cpu/priority.h"

namespace matheron::cpu {
namespace {

using namespace std::chrono_literals;

/// A job goes ahead of one that costs this many times more.
constexpr double kPrecedence = 16;
/// A job that has given way for some time then keeps its thread for that time over this.
constexpr int kYieldRatio = 3;
/// Waking a thread takes about as long as a small job, so idle threads watch for work this long.
constexpr auto kWatchTime = 300us;
/// Pooled memory goes back to the system after this long without work.
constexpr auto kRetentionTime = 2s;

thread_local const Job* current_job = nullptr;

struct Loop {
  const std::function<void(Index)>& task;
  Index count;
  const Job* job;
  std::atomic<Index> next = 0;
  std::atomic<int> helpers = 0;
  std::atomic<bool> failed = false;
  std::exception_ptr failure = nullptr;

  /// Runs one task, if any is left.
  bool advance() noexcept {
    const Index i = next++;
    if (i >= count) return false;
    try {
      checkpoint();
      task(i);
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
      next = count;
    }
    return true;
  }
};

class Pool {
 public:
  /// Never destroyed: its threads outlive every Node environment.
  static Pool& instance() {
    static Pool* const pool = new Pool;
    return *pool;
  }

  void start(Index threads) {
    const std::lock_guard lock(mutex_);
    if (size_ > 0) return;
    keep_loaded();
    for (; size_ < threads; ++size_) start_thread([] { instance().work(); });
    before_threads_end([] { instance().stop(); });
  }

  Index size() const { return size_; }

  void submit(std::shared_ptr<Job> job) {
    const std::lock_guard lock(mutex_);
    jobs_.push_back(std::move(job));
    announce(++waiting_);
  }

  void checkpoint() {
    const Job* const job = current_job;
    if (job == nullptr) return;
    if (job->cancelled() || stopping_) throw Error("ABORTED", "the run was cancelled");
    if (waiting_ == 0) return;
    // A stream of short jobs would otherwise starve this one.
    thread_local std::chrono::steady_clock::time_point undisturbed_until;
    const auto start = std::chrono::steady_clock::now();
    if (start < undisturbed_until) return;
    for (Index turns = waiting_; turns > 0; --turns) {
      std::unique_lock lock(mutex_);
      const auto shorter = std::find_if(jobs_.begin(), jobs_.end(), [&](const auto& other) {
        return other->cancelled() || other->cost() * kPrecedence < job->cost();
      });
      if (watching_ > 0 || shorter == jobs_.end()) return;
      run_job(shorter, lock);
      const auto now = std::chrono::steady_clock::now();
      undisturbed_until = now + (now - start) / kYieldRatio;
    }
  }

  void run_loop(Loop& loop) {
    {
      const std::lock_guard lock(mutex_);
      loops_.push_back(&loop);
      announce(loop.count - 1);
    }
    while (loop.advance()) {}
    {
      const std::lock_guard lock(mutex_);
      std::erase(loops_, &loop);
    }
    await_helpers(loop);
    if (loop.failure) std::rethrow_exception(loop.failure);
  }

 private:
  using Lock = std::unique_lock<std::mutex>;
  using Queue = std::deque<std::shared_ptr<Job>>;

  /// Finds threads for `wanted` pieces of work. The caller holds the lock.
  void announce(Index wanted) {
    ++epoch_;
    for (Index i = watching_; i < std::min<Index>(wanted, size_); ++i) wake_.notify_one();
  }

  void work() {
    flush_subnormals();
    lower_priority(niceness_);
    Lock lock(mutex_);
    while (true) {
      const auto open = std::find_if(loops_.begin(), loops_.end(),
                                     [](const Loop* loop) { return loop->next < loop->count; });
      if (!stopping_ && !jobs_.empty()) {
        run_job(jobs_.begin(), lock);
      } else if (open != loops_.end()) {
        help(**open, lock);
      } else {
        idle(lock);
      }
    }
  }

  void run_job(const Queue::iterator& position, Lock& lock) {
    std::shared_ptr<Job> job = std::move(*position);
    jobs_.erase(position);
    --waiting_;
    ++running_;
    lock.unlock();
    const Job* const interrupted = std::exchange(current_job, job.get());
    job->execute();
    current_job = interrupted;
    job.reset();
    lock.lock();
    if (--running_ == 0) finished_.notify_all();
  }

  /// Helps until the loop is done or a job needs a thread.
  void help(Loop& loop, Lock& lock) {
    ++loop.helpers;
    lock.unlock();
    current_job = loop.job;
    while (loop.advance() && waiting_ == 0) {}
    current_job = nullptr;
    lock.lock();
    if (--loop.helpers == 0) finished_.notify_all();
  }

  void await_helpers(const Loop& loop) {
    const auto done = [&] { return loop.helpers == 0; };
    if (watch(done)) return;
    Lock lock(mutex_);
    finished_.wait(lock, done);
  }

  void idle(Lock& lock) {
    const auto seen = epoch_.load();
    const auto news = [&] { return epoch_ != seen; };
    ++watching_;
    lock.unlock();
    watch(news);
    lock.lock();
    --watching_;
    if (wake_.wait_for(lock, kRetentionTime, news)) return;
    if (running_ == 0) release_pooled_memory();
    wake_.wait(lock, news);
  }

  template <class Condition>
  static bool watch(const Condition& condition) {
    const auto deadline = std::chrono::steady_clock::now() + kWatchTime;
    while (!condition()) {
      if (std::chrono::steady_clock::now() > deadline) return false;
      std::this_thread::yield();
    }
    return true;
  }

  /// At exit OpenBLAS unmaps its buffers, so no job may still be inside it.
  void stop() {
    Lock lock(mutex_);
    stopping_ = true;
    finished_.wait(lock, [&] { return running_ == 0; });
  }

  const int niceness_ = wanted_niceness();
  std::mutex mutex_;
  std::condition_variable wake_, finished_;
  Queue jobs_;
  std::vector<Loop*> loops_;
  Index watching_ = 0, running_ = 0;
  std::atomic<Index> size_ = 0, waiting_ = 0;
  std::atomic<std::uint64_t> epoch_ = 0;
  std::atomic<bool> stopping_ = false;
};

}  // namespace

void start_pool(Index threads) {
  Pool::instance().start(std::clamp<Index>(threads, 1, kMaxThreads));
}

Index thread_count() { return Pool::instance().size(); }

void submit(std::shared_ptr<Job> job) { Pool::instance().submit(std::move(job)); }

void checkpoint() { Pool::instance().checkpoint(); }

void parallel_for(Index count, const std::function<void(Index)>& task) {
  if (count > 1 && thread_count() > 1) {
    Loop loop{task, count, current_job};
    Pool::instance().run_loop(loop);
    return;
  }
  for (Index i = 0; i < count; ++i) {
    checkpoint();
    task(i);
  }
}

std::byte* thread_scratch(Index bytes) {
  thread_local Buffer scratch;
  if (scratch.bytes < bytes) scratch = allocate(bytes, Backend::Use::kArray);
  return scratch.data.get();
}

}  // namespace matheron::cpu
