"""The one model, T(y) = T(d(x)) + Σ θ h(x) + Σ u + σ ε: expressions, posterior, prediction, saved file."""
