#include <array>

#include "core/executable.h"
#include "solvers/solvers.h"

namespace matheron {
namespace {

template <class Description>
Step on_backend(Signature& node, Backend& backend) {
  const Primitive primitive = Description::read(node);
  if (node.batch().count > 1) {
    if (const std::optional<Step> step = backend.prepare_batch(primitive, node.batch())) {
      node.take_batch();
      return *step;
    }
  }
  return backend.prepare(primitive);
}

template <class... Description>
constexpr auto with_solvers(std::variant<Description...>* /*primitives*/) {
  return std::to_array<Operation>({
      {Description::kName, on_backend<Description>}...,
      {"scan", prepare_scan},
      {"map", prepare_map},
      {"while", prepare_while},
      {"pcg", prepare_pcg},
      {"lanczos", prepare_lanczos},
      {"pivotedCholesky", prepare_pivoted_cholesky},
      {"tensorNormal", prepare_tensor_normal},
  });
}

constexpr auto kOperations = with_solvers(std::add_pointer_t<Primitive>{});

}  // namespace

std::span<const Operation> operations() { return kOperations; }

}  // namespace matheron
