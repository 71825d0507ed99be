#include "core/device.h"
#include "cpu/pool.h"
#include "cuda/dense.h"
#include "cuda/graphs.h"
#include "cuda/libraries.h"
#include "cuda/runtime.h"
#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

/// A loop asks whether it has converged after this many steps, or sooner if they come to this many
/// operations, which is the most that is wasted on a loop that already has.
constexpr double kMaxBlindSteps = 8;
constexpr double kMaxBlindCost = 1e11;

/// A map's items may take one part in this many of the GPU's memory.
constexpr Index kBatchShare = 32;

template <class... Op>
bool is_one_of(const Primitive& primitive) {
  return (std::holds_alternative<Op>(primitive) || ...);
}

/// The exceptions read back, or call cuSOLVER, which does not promise that it can be captured.
Step marked(Step step, const Primitive& primitive) {
  step.replayable =
      !is_one_of<Cholesky, GaussianLogDensity, Eigendecomposition, NeighbourTree, StateSpace>(
          primitive);
  return step;
}

/// Its jobs run on a pool of one thread, which feeds the stream and lets short jobs go ahead.
class CudaBackend final : public Backend {
 public:
  Buffer allocate(Index bytes, Use /*use*/) override { return cuda::allocate(bytes); }
  Index pooled_bytes() const override { return cuda::pooled_bytes(); }
  Index free_bytes() const override { return cuda::free_bytes() + cuda::pooled_bytes(); }
  void upload(void* device, const void* host, Index bytes) override {
    cuda::upload(device, host, bytes);
  }
  void download(void* host, const void* device, Index bytes) override {
    cuda::download(host, device, bytes);
  }
  void copy(void* to, const void* from, Index bytes) override { cuda::copy(to, from, bytes); }
  void zero(void* device, Index bytes) override { cuda::zero(device, bytes); }

  Step prepare(const Primitive& primitive) override {
    const auto visitor = [](const auto& op) { return cuda::prepare(op); };
    return marked(std::visit(visitor, primitive), primitive);
  }
  Index batch_bytes() const override { return total_bytes() / kBatchShare; }
  std::optional<Step> prepare_batch(const Primitive& primitive, const Batch& batch) override {
    const std::optional<Step> step = cuda::prepare_batch(primitive, batch, *this);
    return step ? marked(*step, primitive) : step;
  }
  std::unique_ptr<Recording> record(Index nodes) override { return cuda::record(nodes); }
  void submit(std::shared_ptr<Job> job) override { cpu::submit(std::move(job)); }
  void execute(const Executable& program, std::span<void* const> inputs,
               std::span<void* const> outputs) override {
    cuda::execute(program, inputs, outputs);
  }
  Index steps_per_readback(double cost) const override {
    return static_cast<Index>(std::clamp(kMaxBlindCost / cost, 1.0, kMaxBlindSteps));
  }
  Index readbacks() const override { return cuda::readbacks(); }
  void checkpoint() override { cuda::checkpoint(); }
  Index concurrency() const override { return 1; }
  void for_each(Index count, const std::function<void(Index)>& task) override {
    for (Index i = 0; i < count; ++i) task(i);
  }

  void multiply(double alpha, Block a, bool transpose_a, Block b, bool transpose_b, double beta,
                Block c) override {
    with_real(c.dtype, [&]<class T>(T) {
      cuda::multiply<T>({c.rows, c.columns, transpose_a ? a.rows : a.columns},
                        static_cast<T>(alpha), {static_cast<T*>(a.data), transpose_a},
                        {static_cast<T*>(b.data), transpose_b}, beta != 0, static_cast<T*>(c.data));
    });
  }
  void column_dots(Block x, Block y, double* dots) override { cuda::column_dots(x, y, dots); }
  void combine_columns(const double* a, Block x, const double* b, Block y) override {
    cuda::combine_columns(a, x, b, y);
  }
  void take_columns(Block x, const std::int32_t* columns, Block y) override {
    cuda::take_columns(x, columns, y);
  }
  void update(Index count, const Update& update) override { cuda::update(count, update); }
};

}  // namespace
}  // namespace matheron::cuda

const matheron::Device& matheron::start_device(Index /*threads*/, std::string_view /*simd*/) {
  static const Device* const device = [] {
    auto properties = cuda::start_runtime();
    // A GPU that the addon has no code for is found out here, and not in the middle of a fit.
    cuda::complete([] {
      cuda::column_dots({DType::kFloat64, nullptr, 0, 1}, {},
                        static_cast<double*>(cuda::partials()));
    });
    cuda::start_libraries();
    // Last, so that at exit its jobs stop before CUDA does.
    cpu::start_pool(1);
    return new Device{*new cuda::CudaBackend, std::move(properties)};
  }();
  return *device;
}
