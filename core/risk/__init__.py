"""Simulation, forecasts, VaR and ES, and backtests, written once for every family."""
