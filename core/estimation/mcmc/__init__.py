"""The `auto` sampler. Read `sampler.py` first."""
