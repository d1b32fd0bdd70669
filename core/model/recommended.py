"""The model of a request that gives none. docs/out-of-sample.md has the study that chose it."""

from typing import Any


def recommended_model() -> dict[str, Any]:
    """As the `model` of a request."""
    return {
        "family": "haas",
        "regimes": 2,
        "variance": {"type": ["tgarch", "nagarch"]},
        "distribution": "skew_student",
        "shared": ["mu", "nu", "xi"],
        "default_prior": "empirical",
    }
