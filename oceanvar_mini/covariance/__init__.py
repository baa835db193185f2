"""The background-error covariance B = V Vᵀ, with V = Σ Vz N Gy Gx."""
