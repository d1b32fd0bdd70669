"""The filters of the GARCH families, which differ only in what they do with the lags."""
