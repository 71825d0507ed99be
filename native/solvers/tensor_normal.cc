// The variational bound of a Gaussian process regression network, its derivatives and its exact
// coordinate updates: Li, Xing, Kirby and Zhe, "Scalable Gaussian Process Regression Networks".
//
//   y_i = W_i f_i + noise,   q(F) = N(M, Σ ⊗ Ω),   q(W) = N(U, Γ₁ ⊗ Γ₂ ⊗ Γ₃ ⊗ …)
//
// The bound depends on each covariance factor C as (n/t)·log|C|/2 - tr(BC)/2, where n/t is the size
// of its Kronecker product over its own and B does not involve C. So one B gives both the
// derivative and the maximiser. Each mean is likewise a quadratic.

#include <numbers>

#include "core/error.h"
#include "solvers/composer.h"
#include "solvers/solvers.h"

namespace matheron {
namespace {

/// The unknowns, in the order of the operands. The output modes' factors follow Γ₂.
enum Unknown : std::uint8_t { kNoise, kM, kU, kSigma, kOmega, kGamma1, kGamma2, kFirstMode };

constexpr Index kMaxModes = 16;
constexpr Index kMaxUpdates = 256;

struct Sizes {
  Index n, k;
  /// The columns of Y and U, and the outputs that they stand for. The rest are zero.
  Index columns, outputs;
  /// With none, the outputs' factor is the identity.
  Shape modes;
};

struct Prior {
  Array inverse, log_determinant;

  explicit Prior(const Factored& k) : inverse(k.inverse()), log_determinant(k.log_determinant()) {}
};

class Network {
 public:
  Network(const Sizes& sizes, Array y, const Array& kw, const Array& kf, std::vector<Array> q)
      : n_(sizes.n),
        k_(sizes.k),
        columns_(sizes.columns),
        outputs_(sizes.outputs),
        y_(std::move(y)),
        weights_(Factored(kw)),
        latents_(Factored(kf)),
        q_(std::move(q)) {}

  const std::vector<Array>& unknowns() const { return q_; }

  /// Moves one unknown to its optimum given the others, the noise within `range`.
  void update(Index which, const Array& range) {
    if (which == kNoise) {
      const Array best = 1 / work(n_, outputs_) * expected_error();
      q_[which] = elementwise(Opcode::kMinimum,
                              {elementwise(Opcode::kMaximum, {best, range[0]}), range[1]});
    } else if (which == kM) {
      q_[which] = best_mean(latents_, weight_moments(), weighted_targets()).reshape({n_, k_});
    } else if (which == kU) {
      q_[which] = best_mean(weights_, latent_moments(), latent_targets());
    } else {
      q_[which] = copies(which) * Factored(curvature(which)).inverse();
    }
  }

  /// The bound L, the expected squared error E, and the divergences of q(W) and q(F).
  std::vector<Array> terms() const {
    const Array error = expected_error();
    const Array of_weights = divergence(weights_, q_[kU], kGamma1, std::ssize(q_));
    const Array of_latents = divergence(latents_, q_[kM], kSigma, kGamma1);
    const Array fit = work(n_, outputs_) * log(2 * std::numbers::pi * s()) + error / s();
    return {-0.5 * fit - of_weights - of_latents, error, of_weights, of_latents};
  }

  /// ∂L/∂Kw and ∂L/∂Kf.
  std::vector<Array> prior_slopes() const {
    return {prior_slope(weights_, q_[kU], kGamma1, std::ssize(q_)),
            prior_slope(latents_, q_[kM], kSigma, kGamma1)};
  }

  Array slope(Index which) const {
    if (which == kNoise) return 0.5 * (expected_error() / s() - work(n_, outputs_)) / s();
    if (which == kM) return mean_slope(latents_, weight_moments(), weighted_targets(), m());
    if (which == kU) return mean_slope(weights_, latent_moments(), latent_targets(), q_[kU]);
    return 0.5 * (copies(which) * Factored(q_[which]).inverse() - curvature(which));
  }

 private:
  const Array& s() const { return q_[kNoise]; }
  /// The m_i, as columns [N, K, 1].
  Array m() const { return q_[kM].reshape({n_, k_, 1}); }
  /// A factor's diagonal as [N, 1, 1].
  Array by_row(Index which) const { return q_[which].diagonal().reshape({n_, 1, 1}); }
  Array unfold(const Array& mean) const { return mean.reshape({n_, mean.size() / n_}); }
  Index order(Index which) const { return q_[which].shape()[0]; }

  /// n/t.
  double copies(Index which) const {
    return (which < kGamma1 ? work(n_, k_) : work(n_, k_, outputs_)) / work(order(which));
  }

  /// The product of the traces of factors [first, end), with an implied identity's for the outputs.
  Array traces(Index first, Index end) const {
    const bool implied = first > kOmega && std::ssize(q_) == kFirstMode;
    Array product = y_.composer->constant(implied ? work(outputs_) : 1);
    for (Index which = first; which < end; ++which) product = product * trace(q_[which]);
    return product;
  }

  /// c, the trace of the outputs' factor.
  Array c() const { return traces(kFirstMode, std::ssize(q_)); }

  /// H_i = E[f_i f_iᵀ] and A_i = E[W_iᵀW_i], as [N, K, K].
  Array latent_moments() const { return m() * m().t() + by_row(kSigma) * q_[kOmega]; }
  Array weight_moments() const {
    return matmul(q_[kU], q_[kU].t()) + c() * by_row(kGamma1) * q_[kGamma2];
  }

  /// U_i y_i and m_i y_iᵀ.
  Array weighted_targets() const { return matmul(q_[kU], y_.reshape({n_, columns_, 1})); }
  Array latent_targets() const { return m() * y_.reshape({n_, 1, columns_}); }

  /// tr(X_i C) for each row.
  Array row_traces(const Array& moments, Index which) const {
    return sum(moments * q_[which], {n_, k_ * k_, 1});
  }

  /// E, as a sum of terms that are all positive, so that nothing cancels at a close fit.
  Array expected_error() const {
    const Array residual = y_ - unfold(matmul(m().t(), q_[kU]));
    return dot(residual, residual) +
           dot(q_[kSigma].diagonal(), row_traces(weight_moments(), kOmega)) +
           c() * dot(q_[kGamma1].diagonal(), row_traces(m() * m().t(), kGamma2));
  }

  /// B.
  Array curvature(Index which) const {
    // The two posteriors mirror each other: each sees the data through the other's second moments.
    const bool latent = which < kGamma1;
    const Index rows = latent ? kSigma : kGamma1;
    const Array& precision = (latent ? latents_ : weights_).inverse;
    const Array moments = (latent ? weight_moments() : latent_moments()) / s();
    if (which == rows) {
      const Array b = trace(q_[rows + 1]) * precision + diag(row_traces(moments, rows + 1), n_);
      return latent ? b : c() * b;
    }
    const Array b = diag(dot(precision, q_[rows]), k_) +
                    sum(by_row(rows) * moments, {1, n_, k_ * k_}).reshape({k_, k_});
    if (which < kFirstMode) return latent ? b : c() * b;
    return diag(c() / trace(q_[which]) * dot(b, q_[kGamma2]), order(which));
  }

  /// Solves (K⁻¹ ⊗ I + blockdiag(moments)/s)·X = targets/s: one system for every column.
  Array best_mean(const Prior& prior, const Array& moments, const Array& targets) const {
    const Index size = volume({n_, k_});
    const Array system =
        place(prior.inverse, {{k_, n_, n_}, 0, {size + 1, k_ * size, k_}}, {size, size}) +
        place(moments / s(), {{n_, k_, k_}, 0, {k_ * (size + 1), size, 1}}, {size, size});
    const Array columns = (targets / s()).reshape({size, targets.shape().back()});
    return Factored(system).solve(columns).reshape(targets.shape());
  }

  Array mean_slope(const Prior& prior, const Array& moments, const Array& targets,
                   const Array& mean) const {
    return unfold((targets - matmul(moments, mean)) / s()) - matmul(prior.inverse, unfold(mean));
  }

  /// E[X₍₁₎X₍₁₎ᵀ], for the posterior with this mean and factors [first, end).
  Array scatter(const Array& mean, Index first, Index end) const {
    return traces(first + 1, end) * q_[first] + matmul(unfold(mean), unfold(mean).t());
  }

  Array divergence(const Prior& prior, const Array& mean, Index first, Index end) const {
    Array twice = dot(prior.inverse, scatter(mean, first, end)) +
                  copies(first) * (prior.log_determinant - work(n_));
    for (Index which = first; which < end; ++which) {
      twice = twice - copies(which) * Factored(q_[which]).log_determinant();
    }
    return 0.5 * twice;
  }

  Array prior_slope(const Prior& prior, const Array& mean, Index first, Index end) const {
    const Array ratio = matmul(scatter(mean, first, end), prior.inverse);
    return 0.5 * (matmul(prior.inverse, ratio) - copies(first) * prior.inverse);
  }

  Index n_, k_, columns_, outputs_;
  Array y_;
  Prior weights_, latents_;
  std::vector<Array> q_;
};

Sizes read_sizes(Signature& node) {
  const auto extent = [&] { return node.integer(1, kMaxExtent); };
  Sizes sizes{extent(), extent(), extent(), node.integer(1, kMaxElements), {}};
  sizes.modes.resize(node.integer(0, kMaxModes));
  for (Index& size : sizes.modes) size = extent();
  require(volume({sizes.n, sizes.k}) <= kMaxExtent, "fewer than 2^31 latent values");
  require(sizes.columns <= sizes.outputs, "no more columns than outputs");
  require(sizes.modes.empty() || volume(sizes.modes) == sizes.outputs,
          "modes that fold the outputs");
  return sizes;
}

}  // namespace

Step prepare_tensor_normal(Signature& node, Backend& backend) {
  const Sizes sizes = read_sizes(node);
  const auto& [n, k, columns, outputs, modes] = sizes;
  Composer composer;
  const Array y = composer.input({n, columns});
  const Array kw = composer.input({n, n});
  const Array kf = composer.input({n, n});
  const Array range = composer.input({2});
  std::vector<Array> q{composer.input({1}), composer.input({n, k}),
                       composer.input({n, k, columns})};
  for (const Index size : {n, k, n, k}) q.push_back(composer.input({size, size}));
  for (const Index size : modes) q.push_back(composer.input({size, size}));

  Network network(sizes, y, kw, kf, q);
  const Index updates = node.integer(0, kMaxUpdates);
  for (Index i = 0; i < updates; ++i) network.update(node.integer(0, std::ssize(q) - 1), range);
  for (const Array& term : network.terms()) composer.output(term);
  for (const Array& slope : network.prior_slopes()) composer.output(slope);
  composer.output(network.slope(kNoise));
  for (Index which = updates > 0 ? kNoise : kM; which < std::ssize(q); ++which) {
    composer.output(updates > 0 ? network.unknowns()[which] : network.slope(which));
  }
  return composer.prepare(node, backend);
}

}  // namespace matheron
