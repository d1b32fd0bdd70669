"""Schedules: when they fire, what they hold, and how a run proceeds."""
