"""The GARCH families: their recursions, filter, simulation, moments and stationarity."""
