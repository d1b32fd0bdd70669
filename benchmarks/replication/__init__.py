"""Reruns the five papers through the API. docs/replication.md discusses the results."""
