#pragma once

#include <cublas_v2.h>
#include <cufft.h>
#include <cusolverDn.h>

#include <functional>
#include <type_traits>

#include "core/step.h"

// NVIDIA's libraries. They are column-major, so each sees the transpose of a row-major matrix.

namespace matheron::cuda {

void check(cublasStatus_t status, const char* call);
void check(cusolverStatus_t status, const char* call);
void check(cufftResult status, const char* call);

void start_libraries();

/// Handles on the stream of runs, for its thread alone.
cublasHandle_t blas();
cusolverDnHandle_t solver();
/// Lends a handle for asking about workspaces, which any thread may do while it compiles.
void with_planner(const std::function<void(cusolverDnHandle_t)>& ask);

/// The version of a routine for one precision.
template <class T, class Single, class Double>
constexpr auto routine(Single single, Double other) {
  if constexpr (std::is_same_v<T, float>) {
    return single;
  } else {
    return other;
  }
}

template <class T>
constexpr cudaDataType kDataType = std::is_same_v<T, float> ? CUDA_R_32F : CUDA_R_64F;

/// Some batched routines fail past a grid's height, so it bounds how many matrices go in one call.
constexpr Index kGridHeight = 65535;

/// A library's workspace within a step's, aligned as if it had been allocated apart.
class Workspace {
 public:
  Workspace(Layout& layout, std::size_t bytes)
      : bytes_(bytes), offset_(layout.add(static_cast<Index>(bytes + kAlignment))) {}

  std::size_t bytes() const { return bytes_; }

  template <class T = void>
  T* in(const Frame& frame) const {
    std::byte* const start = frame.scratch(offset_);
    return reinterpret_cast<T*>(start + -reinterpret_cast<std::uintptr_t>(start) % kAlignment);
  }

 private:
  static constexpr std::size_t kAlignment = 256;

  std::size_t bytes_;
  Index offset_;
};

/// What cuSOLVER's 64-bit routines ask for. Only the thread of runs touches the host's part.
struct SolverWorkspace {
  Workspace device;
  mutable std::vector<std::byte> host;

  /// `ask(handle, &device_bytes, &host_bytes)` calls the routine's `_bufferSize`.
  template <class Ask>
  static SolverWorkspace plan(Layout& layout, const Ask& ask) {
    std::size_t device = 0;
    std::size_t host = 0;
    with_planner(
        [&](cusolverDnHandle_t handle) { check(ask(handle, &device, &host), "bufferSize"); });
    return {{layout, device}, std::vector<std::byte>(host)};
  }
};

}  // namespace matheron::cuda
