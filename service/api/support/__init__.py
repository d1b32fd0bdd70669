"""What the routes and the middleware share: errors, metrics, readiness and waiting."""
