"""Checks of a model's residuals, of a sampler's draws, and of the data themselves."""
