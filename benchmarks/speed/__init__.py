"""The speed benchmark of docs/performance.md."""
