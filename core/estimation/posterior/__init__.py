"""What every estimator shares: the posterior density, and the diagnostics of its draws."""
