"""Maximum likelihood, by BFGS or by EM. Read `maximise.py` first."""
