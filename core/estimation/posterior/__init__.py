"""What the estimators share: the posterior density, an optimiser, diagnostics and results."""
