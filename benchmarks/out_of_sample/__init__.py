"""The study that chose the recommended model, and its test on other series."""
