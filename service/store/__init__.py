"""The database: its tables, and every query that the service and the workers make."""
