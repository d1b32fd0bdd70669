"""Stationarity and moments."""
