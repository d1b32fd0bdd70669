"""From the parts of a request to checked inputs, before a job exists."""
