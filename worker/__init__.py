"""The Celery app, the lease, and a handler for each kind of job."""
