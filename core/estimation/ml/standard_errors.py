"""Robust standard errors (Bollerslev and Wooldridge, 1992): H⁻¹ J H⁻¹."""

import numpy as np

from core.arrays import Floats
from core.estimation.ml.reparameterisation import Chart

_SINGULAR = 1e-7  # the least eigenvalue of the Hessian, scaled to a unit diagonal
_ROUNDING = 1e-11  # of a value, over the step of the differences


def robust_errors(chart: Chart, w: Floats, resolution: str) -> Floats | None:
    """One for each reported parameter, NaN where it lies on a bound; None if H is singular.

    Coordinates on a bound are held there, since the normal approximation fails for them.
    """
    target = chart.target
    axes = np.eye(len(w))[~chart.binding(w)]
    errors = np.full(len(target.layout.names), np.nan)
    if not len(axes):
        return errors
    theta = chart.theta(np.vstack([w + 1e-5 * axes, w - 1e-5 * axes]))[0]
    days = target.filter.log_densities(theta, resolution, target.control)
    scores = np.subtract(*np.split(days, 2)) / 2e-5
    jacobian = np.subtract(*np.split(target.layout.report(theta), 2)) / 2e-5
    information = scores @ scores.T
    steps = np.minimum(0.01 / np.sqrt(information.diagonal() + 1e-300), 2e-3)

    rows, columns = np.triu_indices(len(axes))
    first, second = ((axes * steps[:, None])[index] for index in (rows, columns))
    corners = np.vstack(
        [w + first + second, w - first - second, w + first - second, w - first + second]
    )
    values = target.log_likelihood(chart.theta(corners)[0], resolution, fast=False).reshape(4, -1)
    hessian = np.empty_like(information)
    hessian[rows, columns] = hessian[columns, rows] = (
        values[2] + values[3] - values[0] - values[1]
    ) / (4 * steps[rows] * steps[columns])

    if not np.isfinite(hessian).all() or hessian.diagonal().min() <= 1e-4:
        return None
    unit = hessian.diagonal() ** -0.5
    if np.linalg.eigvalsh(hessian * unit * unit[:, None]).min() < _SINGULAR:
        return None
    through = np.linalg.solve(hessian, jacobian)
    errors = np.sqrt(np.einsum("ip,ij,jp->p", through, information, through))
    for j in np.flatnonzero(chart.binding(w)):
        errors[target.layout.names.index(target.space.scalars[j].name)] = np.nan
    # An entry of p that a bound determines moves by rounding alone.
    values = target.layout.report(theta[0])
    return np.where(errors > _ROUNDING * np.abs(values), errors, np.nan)
