#include <cufft.h>

#include <complex>
#include <map>
#include <numbers>

#include "emulator.h"

namespace emulator {
namespace {

using Number = std::complex<double>;

struct Plan {
  cufftType type;
  long long length, batch;
  cudaStream_t stream;
  Number* workspace;

  std::size_t bytes() const { return length * sizeof(Number); }
};

std::map<cufftHandle, Plan>& plans() {
  static auto* const all = new std::map<cufftHandle, Plan>;
  return *all;
}

cufftResult with_plan(cufftHandle handle, const std::function<void(Plan&)>& use) {
  const auto lock = lock_device();
  if (!plans().contains(handle)) return CUFFT_INVALID_PLAN;
  use(plans()[handle]);
  return CUFFT_SUCCESS;
}

/// The transform of n numbers that are `step` apart, by halves.
template <class Complex>
void transform(const Complex* in, long long n, long long step, int sign, Number* out) {
  if (n == 1) {
    *out = {in->x, in->y};
    return;
  }
  transform(in, n / 2, 2 * step, sign, out);
  transform(in + step, n / 2, 2 * step, sign, out + n / 2);
  for (long long k = 0; k < n / 2; ++k) {
    const double turn = static_cast<double>(sign * k) / static_cast<double>(n);
    const Number odd = out[n / 2 + k] * std::polar(1.0, 2 * std::numbers::pi * turn);
    out[n / 2 + k] = out[k] - odd;
    out[k] += odd;
  }
}

template <class Complex>
cufftResult execute(cufftHandle handle, cufftType type, const Complex* in, Complex* out, int sign) {
  using Real = decltype(out->x);
  return with_plan(handle, [&](const Plan& plan) {
    if (plan.type != type) violation("a plan was executed in another precision");
    enqueue(plan.stream, [=] {
      require_device(plan.workspace, plan.bytes());
      for (long long first = 0; first < plan.batch * plan.length; first += plan.length) {
        transform(in + first, plan.length, 1, sign, plan.workspace);
        for (long long k = 0; k < plan.length; ++k) {
          out[first + k] = {static_cast<Real>(plan.workspace[k].real()),
                            static_cast<Real>(plan.workspace[k].imag())};
        }
      }
    });
  });
}

}  // namespace
}  // namespace emulator

using namespace emulator;

cufftResult cufftCreate(cufftHandle* handle) {
  forbid_on_event_loop("a plan was made on the event loop");
  forbid_in_capture("a plan was made within a capture");
  static cufftHandle last = 0;
  const auto lock = lock_device();
  plans()[*handle = ++last] = {};
  return CUFFT_SUCCESS;
}

cufftResult cufftDestroy(cufftHandle handle) {
  forbid_on_event_loop("a plan was destroyed on the event loop");
  forbid_in_capture("a plan was destroyed within a capture");
  const auto lock = lock_device();
  return plans().erase(handle) == 1 ? CUFFT_SUCCESS : CUFFT_INVALID_PLAN;
}

cufftResult cufftSetAutoAllocation(cufftHandle handle, int /*automatic*/) {
  return with_plan(handle, [](const Plan& plan) {
    if (plan.length != 0) violation("automatic allocation was set after the plan was made");
  });
}

// With no embedding, lines are contiguous whatever the strides say.
cufftResult cufftMakePlanMany64(cufftHandle handle, int rank, long long* n, long long* inembed,
                                long long /*istride*/, long long /*idist*/, long long* onembed,
                                long long /*ostride*/, long long /*odist*/, cufftType type,
                                long long batch, std::size_t* bytes) {
  if (*n < 1 || batch < 1) return CUFFT_INVALID_SIZE;
  if (rank != 1 || inembed != nullptr || onembed != nullptr || (*n & (*n - 1)) != 0) {
    violation("only contiguous lines whose length is a power of two are emulated");
  }
  return with_plan(handle, [&](Plan& plan) {
    plan = {type, *n, batch, nullptr, nullptr};
    *bytes = plan.bytes();
  });
}

cufftResult cufftSetStream(cufftHandle handle, cudaStream_t stream) {
  return with_plan(handle, [&](Plan& plan) { plan.stream = stream; });
}

cufftResult cufftSetWorkArea(cufftHandle handle, void* workspace) {
  return with_plan(handle, [&](Plan& plan) { plan.workspace = static_cast<Number*>(workspace); });
}

cufftResult cufftExecC2C(cufftHandle handle, cufftComplex* in, cufftComplex* out, int direction) {
  return execute(handle, CUFFT_C2C, in, out, direction);
}

cufftResult cufftExecZ2Z(cufftHandle handle, cufftDoubleComplex* in, cufftDoubleComplex* out,
                         int direction) {
  return execute(handle, CUFFT_Z2Z, in, out, direction);
}
