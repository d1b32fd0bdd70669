"""Filters: likelihoods, regime probabilities and predictive laws at given parameters."""
