"""Jobs: each kind's request, result and checks, and their submission."""
