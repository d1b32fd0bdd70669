"""Robust standard errors (Bollerslev and Wooldridge, 1992): H⁻¹ J H⁻¹.

H is minus the Hessian of the log likelihood, and J the sum over days of the scores' outer products.
Both are taken in the optimiser's coordinates, and the delta method carries them to the parameters.
"""

import numpy as np

from core.arrays import Floats
from core.estimation.ml.reparameterisation import Reparameterisation

_SINGULAR = 1e-7  # the least eigenvalue of the Hessian, scaled to a unit diagonal
_FLAT = 1e-4  # a smaller curvature along an axis is rounding: the sd would be 100 times its range
_SCORE_STEP = 1e-5  # of the central differences for the scores
# The Hessian's step, in conditional sds by the scores, and its limit in w where those are wide.
_HESSIAN_STEP, _LONGEST_STEP = 0.01, 2e-3
_ROUNDING = 1e-11  # of a value, over the step of the differences


def robust_errors(coordinates: Reparameterisation, w: Floats, resolution: str) -> Floats | None:
    """One for each reported parameter, NaN where it lies on a bound; None if H is singular.

    Coordinates on a bound are held there, since the normal approximation fails for them.
    """
    target = coordinates.target
    axes = np.eye(len(w))[~coordinates.binding(w)]
    errors = np.full(len(target.layout.names), np.nan)
    if not len(axes):
        return errors
    theta = coordinates.decode(np.vstack([w + _SCORE_STEP * axes, w - _SCORE_STEP * axes]))[0]
    days = target.filter.log_densities(theta, resolution, target.control)
    scores = np.subtract(*np.split(days, 2)) / (2 * _SCORE_STEP)
    jacobian = np.subtract(*np.split(target.layout.report(theta), 2)) / (2 * _SCORE_STEP)
    information = scores @ scores.T
    steps = np.minimum(_HESSIAN_STEP / np.sqrt(information.diagonal() + 1e-300), _LONGEST_STEP)

    rows, columns = np.triu_indices(len(axes))
    first, second = ((axes * steps[:, None])[index] for index in (rows, columns))
    corners = np.vstack(
        [w + first + second, w - first - second, w + first - second, w - first + second]
    )
    values = target.log_likelihood(coordinates.decode(corners)[0], resolution, fast=False).reshape(
        4, -1
    )
    hessian = np.empty_like(information)
    hessian[rows, columns] = hessian[columns, rows] = (
        values[2] + values[3] - values[0] - values[1]
    ) / (4 * steps[rows] * steps[columns])

    if not np.isfinite(hessian).all() or hessian.diagonal().min() <= _FLAT:
        return None
    unit = hessian.diagonal() ** -0.5
    if np.linalg.eigvalsh(hessian * unit * unit[:, None]).min() < _SINGULAR:
        return None
    through = np.linalg.solve(hessian, jacobian)
    errors = np.sqrt(np.einsum("ip,ij,jp->p", through, information, through))
    for j in np.flatnonzero(coordinates.binding(w)):
        errors[target.layout.names.index(target.space.scalars[j].name)] = np.nan
    # An entry of p that a bound determines moves by rounding alone.
    values = target.layout.report(theta[0])
    return np.where(errors > _ROUNDING * np.abs(values), errors, np.nan)
