"""The EM algorithm (Hamilton, 1990), for the families with a closed filter.

The E step is the smoother. The variances depend on every parameter through the lags, so the M step
is numerical. Squared extrapolation (Varadhan and Roland, 2008) shortens EM's slow last stretch.
"""

import numpy as np

from core.arrays import Floats
from core.compute.control import Control
from core.estimation.ml.search import Search
from core.estimation.posterior.bfgs import Climbers, climb

_BARRIER = 1e-4
_TOLERANCE = 1e-6
_MOST_CYCLES = 500


def expectation_maximisation(
    search: Search, start: Climbers, control: Control
) -> tuple[Climbers, list[float]]:
    """From one climber. Also returns the log likelihood at the start and after each cycle."""
    chart, inverse = search.chart, start.inverse.copy()

    def height(w: Floats) -> float:
        theta, margin = chart.theta(w)
        return float((search.objective(theta) + _BARRIER * np.log(margin))[0])

    def em_step(w: Floats) -> Floats:
        expected = search.target.filter.expectation(chart.theta(w)[0][0], control)
        assert expected is not None
        climber = Climbers.at(w.copy(), inverse)
        climb(chart, expected, climber, _BARRIER, 1e-9, 8)
        return climber.w

    w, history = start.w, [height(start.w)]
    for cycle in range(_MOST_CYCLES):
        control.checkpoint(1 - 0.97**cycle, "expectation maximisation")
        once = em_step(w)
        twice = em_step(once)
        first, second = once - w, twice - 2 * once + w
        stretch = np.linalg.norm(first) / (np.linalg.norm(second) + 1e-300)
        plain, leap = height(twice), twice
        while stretch > 1.5:
            trial = w + 2 * stretch * first + stretch**2 * second
            if height(trial) > plain:
                leap = trial
                break
            stretch /= 2
        w = em_step(leap)
        history.append(height(w))
        if len(history) > 3 and history[-1] - history[-4] < 3 * _TOLERANCE:
            break
    remaining = np.array([history[-1] - history[-4]])
    return Climbers(w, inverse, search.objective(chart.theta(w)[0]), remaining), history
