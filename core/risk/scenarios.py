"""What simulated paths say of the days ahead, where no closed form does."""

from collections.abc import Sequence

import numpy as np

from core.arrays import Floats
from core.compute.control import Control
from core.model.data import Data
from core.model.family import ForecastMoments, Paths
from core.risk.simulation import Simulator
from core.risk.tails import Risk, sample_risks, with_posterior_error


class Scenarios:
    """A growing set of paths over `future`, and running sums for their moments."""

    def __init__(
        self, simulator: Simulator, future: Data, stream: int, centre: float | None
    ) -> None:
        """`centre` is a rough daily mean, to keep the sums exact; None skips the moments."""
        self._simulator, self._future, self._stream = simulator, future, stream
        self._centre = centre
        self.returns: Floats = np.empty((len(future), 0))  # (days, paths)
        self._sums = np.zeros((4, 2, len(future)))  # of m, m², q and q²; daily and cumulative

    def __len__(self) -> int:
        return self.returns.shape[1]

    def grow(self, paths: int, control: Control) -> None:
        """To this many in all."""
        drawn = len(self)
        returns = np.empty((len(self._future), paths))
        returns[:, :drawn] = self.returns
        self.returns, fresh = returns, returns[:, drawn:]
        numbers, self._vectors = range(drawn, paths), self._simulator.vectors(range(paths))
        for place, block in self._simulator.blocks(self._future, numbers, control, self._stream):
            fresh[:, place] = block.returns.T
            if self._centre is not None:
                self._add(block, self._centre)

    def risks(self, returns: Floats, levels: Sequence[float], ess: float) -> list[Risk]:
        """Of one return for each path, where the posterior sample has the effective size `ess`."""
        risks = sample_risks(returns, levels)
        if len(self._simulator.sample) == 1:
            return risks
        return [with_posterior_error(risk, returns, self._vectors, ess) for risk in risks]

    def moments(self) -> tuple[ForecastMoments, ForecastMoments]:
        """The estimates and their standard errors."""
        assert self._centre is not None
        steps = np.arange(1, len(self._future) + 1)
        with np.errstate(all="ignore"):
            mean, mean_square, second, second_square = self._sums / len(self)
            spreads = np.maximum([mean_square - mean**2, second_square - second**2], 0.0)
            errors = np.sqrt(spreads / (len(self) - 1))
            centres = self._centre * np.array([np.ones_like(steps), steps])
            return ForecastMoments(mean + centres, second - mean**2), ForecastMoments(*errors)

    def _add(self, block: Paths, centre: float) -> None:
        """m is a mean and q a second moment given the state, which integrates the shock out."""
        model = self._simulator.family.model
        with np.errstate(all="ignore"):
            means, variances = block.means - centre, block.sds**2
            totals = means.cumsum(axis=1)
            if model.ar or model.residuals_have_memory:  # then a shock moves the later means too
                second = (block.returns - centre).cumsum(axis=1) ** 2
            else:
                second = totals**2 + variances.cumsum(axis=1)
            for row, (m, q) in enumerate([(means, means**2 + variances), (totals, second)]):
                self._sums[:, row] += [x.sum(axis=0) for x in (m, m * m, q, q * q)]
