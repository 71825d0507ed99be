// cuFFT takes interleaved complex numbers, so the lines are gathered, transformed and scattered.

#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <tuple>

#include "cuda/launch.cuh"
#include "cuda/libraries.h"
#include "cuda/steps.h"

namespace matheron::cuda {
namespace {

/// A cuFFT plan for contiguous lines. Making one can take a compiler's time, and destroying one
/// waits for the device, so the thread of runs does both, and never the event loop.
class Transform {
 public:
  using Shape = std::tuple<cufftType, long long, long long>;

  explicit Transform(Shape shape) : shape_(std::move(shape)) {}
  ~Transform() {
    if (handle_) later([handle = *handle_] { static_cast<void>(cufftDestroy(handle)); });
  }
  Transform(const Transform&) = delete;
  Transform& operator=(const Transform&) = delete;

  /// For a type, a length and a number of lines. There is one stream, so nodes can share a plan.
  static std::shared_ptr<Transform> of(const Shape& shape) {
    static std::mutex mutex;
    static auto* const all = new std::map<Shape, std::weak_ptr<Transform>>;
    const std::lock_guard lock(mutex);
    std::shared_ptr<Transform> found = (*all)[shape].lock();
    if (!found) (*all)[shape] = found = std::make_shared<Transform>(shape);
    std::erase_if(*all, [](const auto& entry) { return entry.second.expired(); });
    return found;
  }

  cufftHandle plan() {
    if (handle_) return *handle_;
    cufftHandle handle = 0;
    check(cufftCreate(&handle), "cufftCreate");
    try {
      configure(handle);
    } catch (...) {
      static_cast<void>(cufftDestroy(handle));
      throw;
    }
    return handle_.emplace(handle);
  }

 private:
  void configure(cufftHandle handle) {
    auto [type, length, lines] = shape_;
    std::size_t bytes = 0;
    check(cufftSetAutoAllocation(handle, 0), "cufftSetAutoAllocation");
    check(cufftMakePlanMany64(handle, 1, &length, nullptr, 1, length, nullptr, 1, length, type,
                              lines, &bytes),
          "cufftMakePlanMany64");
    workspace_ = allocate(static_cast<Index>(bytes));
    check(cufftSetWorkArea(handle, workspace_.data.get()), "cufftSetWorkArea");
    check(cufftSetStream(handle, stream()), "cufftSetStream");
  }

  Shape shape_;
  std::optional<cufftHandle> handle_;
  Buffer workspace_;
};

template <class T>
void run_fourier(const Fourier& op, const Frame& frame, cufftHandle plan) {
  using Complex = std::conditional_t<std::is_same_v<T, float>, cufftComplex, cufftDoubleComplex>;
  const Axis axis = op.axis;
  const Index size = axis.outer * axis.length * axis.inner;
  const T* const real_in = frame.in<T>(0);
  const T* const imaginary_in = frame.in<T>(1);
  T* const real = frame.out<T>(0);
  T* const imaginary = frame.out<T>(1);
  Complex* const lines = frame.scratch<Complex>(0);
  const auto place_of = [=] __device__(Index i) {
    const Index line = i / (axis.length * axis.inner) * axis.inner + i % axis.inner;
    return line * axis.length + i / axis.inner % axis.length;
  };

  for_each(size, [=] __device__(Index i) { lines[place_of(i)] = {real_in[i], imaginary_in[i]}; });
  check(routine<T>(cufftExecC2C, cufftExecZ2Z)(plan, lines, lines,
                                               op.inverse ? CUFFT_INVERSE : CUFFT_FORWARD),
        "cufftExec");
  for_each(size, [=] __device__(Index i) {
    real[i] = lines[place_of(i)].x;
    imaginary[i] = lines[place_of(i)].y;
  });
}

}  // namespace

Step prepare(const Fourier& op) {
  const Index lines = op.axis.outer * op.axis.inner;
  const Index bytes = lines * op.axis.length * width_of(op.dtype);
  if (lines == 0 || op.axis.length == 1) {
    return {[bytes](const Frame& frame) {
      for (const Index part : {0, 1}) copy(frame.out(part), frame.in(part), bytes);
    }};
  }
  const auto transform =
      Transform::of({op.dtype == DType::kFloat32 ? CUFFT_C2C : CUFFT_Z2Z, op.axis.length, lines});
  const auto run = [op, transform](const Frame& frame) {
    with_real(op.dtype, [&]<class T>(T) { run_fourier<T>(op, frame, transform->plan()); });
  };
  return {run, 2 * bytes, work(5, lines, op.axis.length) * std::log2(work(op.axis.length))};
}

}  // namespace matheron::cuda
