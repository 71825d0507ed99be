#pragma once

#include <variant>

#include "core/kronecker_primitives.h"
#include "core/network_primitives.h"
#include "core/primitives.h"

namespace matheron {

template <class... General, class... Kronecker, class... Network>
std::variant<General..., Kronecker..., Network...> joined(std::variant<General...>*,
                                                          std::variant<Kronecker...>*,
                                                          std::variant<Network...>*);

/// Everything that a back end must implement.
using Primitive = decltype(matheron::joined(std::add_pointer_t<GeneralPrimitive>{},
                                            std::add_pointer_t<KroneckerPrimitive>{},
                                            std::add_pointer_t<NetworkPrimitive>{}));

}  // namespace matheron
