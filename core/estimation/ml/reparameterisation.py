"""Coordinates for optimising, in which a bound is an ordinary point."""

import numpy as np
from scipy import special

from core.arrays import Bools, Floats
from core.estimation.ml.bounds import Floor
from core.estimation.posterior.target import Target

_LEAST_GAP = 1e-11  # keeps a value strictly inside its bounds
_BINDS = 3e-3  # in w. A value this near a bound is within 1e-5 of its range from it
_LEAST_START = 0.02  # in w: far enough from a bound for the slope to lead away from it


class Reparameterisation:
    """A value between two bounds is their blend by sin² w; with one bound, it is w² from that.

    The sampler's coordinates put a bound at infinity, where an optimiser crawls and cannot come
    back. Here an optimum on a bound is a smooth maximum. `typical` draws of z set the units.
    """

    def __init__(self, target: Target, typical: Floats) -> None:
        self.target, space = target, target.space
        self.floor = Floor(target.family, target.data)
        self.two_sided = np.isfinite(space.lower) & np.isfinite(space.upper)
        self.bounded = np.isfinite(space.lower) | np.isfinite(space.upper)
        self.centre = np.where(self.two_sided, 0.0, np.median(typical, axis=0))
        self.unit = np.subtract(*np.quantile(typical, [0.84, 0.16], axis=0)) + 1e-300

    def to_z(self, w: Floats) -> Floats:
        """The sampler's coordinates (..., D) of w (..., D)."""
        z = self.centre + np.where(self.bounded, np.log(w**2 + _LEAST_GAP), self.unit * w)
        share = np.sin(w[..., self.two_sided]) ** 2
        z[..., self.two_sided] = special.ndtri(np.clip(share, _LEAST_GAP, 1 - _LEAST_GAP))
        return z

    def from_z(self, z: Floats) -> Floats:
        """The inverse of `to_z`."""
        root = np.exp(np.where(self.bounded, z - self.centre, 0.0) / 2)
        bounded = np.where(self.two_sided, np.arcsin(np.sqrt(special.ndtr(z))), root)
        return np.where(self.bounded, bounded, (z - self.centre) / self.unit)

    def decode(self, w: Floats) -> tuple[Floats, Floats]:
        """The vectors (S, rows, K) at w (S, D), and their margins (S,): positive where feasible."""
        theta, log_prior = self.target.space.decode(self.to_z(w))
        margin = self.target.family.region(theta)[0] * self.floor.margin(theta)
        return theta, np.where(np.isfinite(log_prior), margin, 0.0)

    def off_bounds(self, w: Floats) -> Floats:
        """A bound is a stationary point whatever the slope, so no start may sit on one."""
        high = np.where(self.two_sided, np.pi / 2 - _LEAST_START, np.inf)
        return np.where(self.bounded, np.clip(self.from_z(self.to_z(w)), _LEAST_START, high), w)

    def binding(self, w: Floats) -> Bools:
        """Which coordinates of w lie on a bound."""
        return self.bounded & (np.abs(np.where(self.two_sided, np.sin(2 * w) / 2, w)) < _BINDS)
