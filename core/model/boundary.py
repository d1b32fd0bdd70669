"""The edge of the covariance stationary region in the plane of two coefficients."""

from collections.abc import Callable

import numpy as np

from core.arrays import Bools, Floats
from core.errors import InputError
from core.model.family import Family

POINTS = 101
_GROUPS = ("alpha", "gamma", "beta", "rho")
_FARTHEST = 1024.0
_HALVINGS = 42


def axes(family: Family, x: str, y: str) -> tuple[Bools, Bools]:
    """The cells of theta that each axis moves. A bare name moves every regime's."""
    layout = family.layout
    offered = [p.name for p in layout.parameters if p.term.group in _GROUPS]
    masks = []
    for field, name in (("x", x), ("y", y)):
        named = [p for p in layout.parameters if name in (p.name, p.term.name)]
        if not named or named[0].name not in offered:
            remedy = f"Use one of: {', '.join(offered)}." if offered else "Remove region."
            raise InputError(
                ("region", field), f"{name!r} is no lag coefficient of this variance. {remedy}"
            )
        masks.append(layout.mask(named))
    if (masks[0] & masks[1]).any():
        raise InputError(("region", "y"), f"x already moves {y}. Name two different coefficients.")
    return masks[0], masks[1]


def boundary(family: Family, theta: Floats, x: str, y: str) -> dict[str, list[float]]:
    """Points of the curve with x, y >= 0, from the y axis to the x axis; the rest is as in theta.

    Each is where a ray from the origin leaves the region. It is empty where the origin is outside,
    and a ray that never leaves gives no point.
    """
    along_x, along_y = axes(family, x, y)

    def inside(points: Floats) -> Bools:
        batch = np.repeat(theta[None], len(points), axis=0)
        batch[:, along_x], batch[:, along_y] = points[:, :1], points[:, 1:]
        return np.asarray(family.covariance_stationary(batch))

    if not inside(np.zeros((1, 2)))[0]:
        return {"x": [], "y": []}
    intercepts = np.nan_to_num(_exits(inside, np.eye(2)), nan=1.0)
    share = np.linspace(0, 1, POINTS)
    rays = np.column_stack([share, 1 - share]) * intercepts
    points = rays * _exits(inside, rays)[:, None]
    points = points[np.isfinite(points).all(axis=1)]
    return {"x": points[:, 0].tolist(), "y": points[:, 1].tolist()}


def _exits(inside: Callable[[Floats], Bools], rays: Floats) -> Floats:
    """The multiple of each ray at which it leaves, by bisection; NaN if it does not."""
    low, high = np.zeros(len(rays)), np.full(len(rays), _FARTHEST)
    leaves = ~inside(rays * _FARTHEST)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        stays = inside(rays * middle[:, None])
        low, high = np.where(stays, middle, low), np.where(stays, high, middle)
    return np.where(leaves, (low + high) / 2, np.nan)
