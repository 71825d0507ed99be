#include "core/device.h"
#include "cpu/kronecker_steps.h"
#include "cpu/linear_time_steps.h"
#include "cpu/memory.h"
#include "cpu/network_steps.h"
#include "cpu/steps.h"
#include "cpu/tiled.h"

namespace matheron::cpu {
namespace {

template <class T>
Matrix<T> matrix_of(Block block, bool transposed = false) {
  const Matrix<T> matrix = matrix_at(static_cast<T*>(block.data), block.rows, block.columns);
  return transposed ? matrix.t() : matrix;
}

template <class T>
std::vector<T> multiples(const double* given, Index count) {
  return given == nullptr ? std::vector<T>(count, 1) : std::vector<T>(given, given + count);
}

class CpuBackend final : public Backend {
 public:
  Buffer allocate(Index bytes, Use use) override { return cpu::allocate(bytes, use); }
  Index pooled_bytes() const override { return cpu::pooled_bytes(); }
  void upload(void* device, const void* host, Index bytes) override { copy(device, host, bytes); }
  void download(void* host, const void* device, Index bytes) override { copy(host, device, bytes); }
  void copy(void* to, const void* from, Index bytes) override {
    std::copy_n(static_cast<const std::byte*>(from), bytes, static_cast<std::byte*>(to));
  }
  void zero(void* device, Index bytes) override {
    parallel_ranges(bytes, Index{1} << 22, [&](Index begin, Index end) {
      std::fill_n(static_cast<std::byte*>(device) + begin, end - begin, std::byte{0});
    });
  }

  Step prepare(const Primitive& primitive) override {
    return std::visit([](const auto& op) { return cpu::prepare(op); }, primitive);
  }
  void submit(std::shared_ptr<Job> job) override { cpu::submit(std::move(job)); }
  Index steps_per_readback(double /*cost*/) const override { return 1; }
  Index readbacks() const override { return 0; }
  void checkpoint() override { cpu::checkpoint(); }
  Index concurrency() const override { return thread_count(); }
  void for_each(Index count, const std::function<void(Index)>& task) override {
    parallel_for(count, task);
  }

  void multiply(double alpha, Block a, bool transpose_a, Block b, bool transpose_b, double beta,
                Block c) override {
    with_real(c.dtype, [&]<class T>(T) {
      cpu::multiply<T>(static_cast<T>(alpha), matrix_of<T>(a, transpose_a),
                       matrix_of<T>(b, transpose_b), static_cast<T>(beta), matrix_of<T>(c));
    });
  }

  void column_dots(Block x, Block y, double* dots) override {
    with_real(x.dtype, [&]<class T>(T) {
      column_sums<T>(matrix_of<T>(x).data, matrix_of<T>(y).data, x.rows, x.columns, dots);
    });
  }

  void combine_columns(const double* a, Block x, const double* b, Block y) override {
    with_real(x.dtype, [&]<class T>(T) {
      const std::vector<T> left = multiples<T>(a, x.columns);
      const std::vector<T> right = multiples<T>(b, x.columns);
      parallel_ranges(x.rows, grain_for(x.columns), [&](Index begin, Index end) {
        simd::routines<T>().combine_columns(left.data(), matrix_of<T>(x).row_range(begin, end),
                                            right.data(), matrix_of<T>(y).row_range(begin, end));
      });
    });
  }

  void take_columns(Block x, const std::int32_t* columns, Block y) override {
    with_real(x.dtype, [&]<class T>(T) {
      const Matrix<T> from = matrix_of<T>(x);
      const Matrix<T> to = matrix_of<T>(y);
      for (Index i = 0; i < to.rows; ++i) {
        for (Index j = 0; j < to.columns; ++j) to(i, j) = from(i, columns[j]);
      }
    });
  }

  void update(Index count, const Update& update) override {
    std::visit(
        [count](const auto& step) {
          for (Index i = 0; i < count; ++i) step(i);
        },
        update);
  }
};

}  // namespace
}  // namespace matheron::cpu

const matheron::Device& matheron::start_device(Index threads, std::string_view simd) {
  // Never destroyed: the pool's threads may outlive every static.
  static const Device* const device = [&] {
    const std::string level(cpu::simd::select_level(simd));
    const std::string build = cpu::blas::initialise();
    cpu::start_pool(threads);
    return new Device{*new cpu::CpuBackend,
                      {{"threads", static_cast<double>(cpu::thread_count())},
                       {"simd", level},
                       {"simdLevels", cpu::simd::supported_levels()},
                       {"blas", build}}};
  }();
  return *device;
}
