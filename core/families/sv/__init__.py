"""Stochastic volatility: its filters, simulation, moments and stationarity."""
