"""Distributions of the innovation u, each with mean 0 and variance 1.

A symmetric distribution is one file and one line here. Its skewed form, `skew_` and its name,
comes with it.
"""

from typing import TYPE_CHECKING

from core.compute.registry import Registry

if TYPE_CHECKING:
    from core.distributions.symmetric import Symmetric

SKEW = "skew_"

SYMMETRIC: "Registry[Symmetric]" = Registry("distribution", __name__)
SYMMETRIC.register("normal", ".normal:Normal")
SYMMETRIC.register("student", ".student:Student")
SYMMETRIC.register("ged", ".ged:Ged")


def distribution_names() -> list[str]:
    """Every name that `model.distribution` takes."""
    return [prefix + name for prefix in ("", SKEW) for name in SYMMETRIC]


def title_of(name: str) -> str:
    """How a report names the distribution."""
    return "skewed " * name.startswith(SKEW) + SYMMETRIC[name.removeprefix(SKEW)].title
