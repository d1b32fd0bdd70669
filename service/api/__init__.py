"""The HTTP API: the app, its middleware and its routes."""
