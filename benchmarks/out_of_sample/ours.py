"""The recommended model's forecasts, by the code and the defaults of a backtest job."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.out_of_sample.panels import REFIT_EVERY, WINDOW
from core.arrays import Floats
from core.compute.control import Control
from core.estimation.posterior.results import Method
from core.model.data import Data
from core.model.recommended import recommended_model
from core.model.spec import Model
from core.risk.backtest import Design, Progress, Refit, forecasts_of, run_backtest

DESIGN = Design(
    model=Model.from_dict(recommended_model()),
    prior={},
    method=Method(),
    seed=1,
    window=WINDOW,
    expanding=False,
    refit_every=REFIT_EVERY,
    levels=(0.975, 0.99),
)


@dataclass(frozen=True)
class Backtest:
    figures: Floats  # (days, len(DESIGN.columns))
    refits: list[Refit]
    unsound: int  # refits that failed or did not converge
    warned: dict[str, int]  # how many refits gave each warning


def one_day(returns: Floats) -> Backtest:
    data = Data(returns)
    progress, refits = Progress.begin(DESIGN, data), []
    for step in run_backtest(DESIGN, data, progress, Control()):
        assert step.last is not None, step.failures
        refits.append(step.last)
    unsound = len(progress.failures) + len(progress.unconverged)
    warned = {code: count for code, (count, _) in progress.warned.items()}
    return Backtest(progress.figures, refits, unsound, warned)


def several_days(returns: Floats, refits: list[Refit], horizon: int, paths: int) -> Floats:
    """The figures of a backtest with this horizon, which would have made the same refits."""
    design, data = replace(DESIGN, horizon=horizon, paths=paths), Data(returns)
    days = zip(refits, design.refit_days(len(data)), strict=True)
    return np.concatenate([forecasts_of(design, data, used, day, Control()) for used, day in days])
