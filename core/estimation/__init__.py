"""Estimators, written once against the filter of a family."""
