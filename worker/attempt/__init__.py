"""One attempt at a job: its lease, its share of the cores, and what its handler is given."""
