#pragma once

#include "core/backend.h"
#include "core/signature.h"

// Operations that take sub-programs. Each lists its inputs, then its outputs; the values that its
// bodies captured follow its own inputs.

namespace matheron {

/// state..., stacked items... → final state..., stacked results...
/// The body maps (state..., item...) to (state..., result...).
Step prepare_scan(Signature& node, Backend& backend);

/// stacked items... → stacked results..., with the items spread over the device.
Step prepare_map(Signature& node, Backend& backend);

/// state... → final state... The first body tests the state and the second advances it.
Step prepare_while(Signature& node, Backend& backend);

/// B [n, t], start? [n, t] → X [n, t], relative residuals float64 [t], iterations int32 [t],
/// alphas and betas float64 [t, capacity], steps int32 [t]. The bodies apply A and P⁻¹.
Step prepare_pcg(Signature& node, Backend& backend);

/// start [n] → basis [steps, n], diagonal and off-diagonal float64 [steps], steps taken int32.
Step prepare_lanczos(Signature& node, Backend& backend);

/// diagonal [n], key int32 [2] or pivots int32 [rank] → F [rank, n] with FᵀF ≈ A, pivots int32
/// [rank], diag(A - FᵀF) [n]. The body maps int32 indices to those rows of A.
Step prepare_pivoted_cholesky(Signature& node, Backend& backend);

/// Y [n, r], Kw and Kf [n, n], the noise's range [2], then the unknowns s, M [n, k], U [n, k, r],
/// Σ, Ω, Γ₁, Γ₂, Γ₃... → L, E, the divergences of q(W) and q(F), and ∂L/∂Kw, ∂L/∂Kf and ∂L/∂s, all
/// after the listed updates; then the updated unknowns or, with no updates, L's derivatives by the
/// rest. All are float64, and there is no body.
Step prepare_tensor_normal(Signature& node, Backend& backend);

}  // namespace matheron
