"""Numerics on arrays: no HTTP, database, Celery or Pydantic."""
