#pragma once

#include <variant>

#include "core/kronecker_primitives.h"
#include "core/linear_time_primitives.h"
#include "core/network_primitives.h"
#include "core/primitives.h"

namespace matheron {

template <class... First, class... Second>
std::variant<First..., Second...> joined(std::variant<First...>*, std::variant<Second...>*);

template <class First, class Second>
using Joined =
    decltype(matheron::joined(std::add_pointer_t<First>{}, std::add_pointer_t<Second>{}));

/// Everything that a back end must implement.
using Primitive = Joined<Joined<GeneralPrimitive, KroneckerPrimitive>,
                         Joined<NetworkPrimitive, LinearTimePrimitive>>;

}  // namespace matheron
