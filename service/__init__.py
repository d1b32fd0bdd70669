"""The HTTP API, the store, settings and the command line."""
