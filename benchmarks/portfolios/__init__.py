"""Portfolios: their forecasts out of sample, and the time and memory of a large book."""
