"""What an update needs of an earlier fit, and the reasons to search afresh."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from core.arrays import Floats, Ints
from core.model.data import Data
from core.model.terms import Prior


class Reason(StrEnum):
    """Why a fit with an earlier one to start from was a full fit. The values are in results."""

    OTHER_MODEL = "other_model"
    OTHER_PRIOR = "other_prior"
    OTHER_METHOD = "other_method"
    OTHER_DATA = "other_data"
    START_NOT_CONVERGED = "start_not_converged"
    TOO_FEW_DRAWS = "too_few_draws"
    INTERVAL = "interval"
    BOUNDS_MOVED = "bounds_moved"
    WEIGHTS_COLLAPSED = "weights_collapsed"
    OPTIMUM_MOVED = "optimum_moved"
    UPDATE_NOT_CONVERGED = "update_not_converged"


class CannotUpdateError(Exception):
    """An update would not be sound, so a full fit must take its place."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason.value)
        self.reason = reason


@dataclass(frozen=True)
class History:
    """What has happened since the last full search."""

    updates: int = 0
    changed_days: int = 0  # added, dropped or revised
    # The share of its effective size that the search's sample would have kept up to the last move.
    ess_share: float = 1.0
    uncovered_mass: float = 0.0  # of the posterior, beyond bounds that have widened
    evidence_se: float | None = None  # of the log evidence, less what the present weights add
    may_lag: bool = False  # the posterior has moved so far that the next fit must be a search


@dataclass(frozen=True)
class Weights:
    """The importance weights of M particles, which later updates carry on from.

    Resampling every night would lose about a tenth of the effective size each time, which is far
    more than a day's data do. So the weights are kept, and only a result's draws are resampled.
    """

    log_offsets: Floats  # (M,) the log weight less the log likelihood; the weights' mean is 1
    copies: Ints  # (M,) how often each particle stands among the result's draws, in their order


@dataclass(frozen=True)
class Earlier:
    """A fit, by names and values alone, so that it may have been stored by another release."""

    model: Mapping[str, Any]  # as in a result, with its pre-sample values
    data: Data
    given_prior: Mapping[str, Prior]  # as in its request
    prior: Mapping[str, Prior] | None  # with the defaults filled in; None for ML and EM
    sampler: str | None  # None for ML and EM
    names: list[str]
    values: Floats  # (M, len(names)): particles, with related ones side by side; or the optimum
    resolution: str | None
    converged: bool
    log_evidence: float | None
    log_evidence_se: float | None
    history: History = History()
    weights: Weights | None = None  # None where they are equal

    def values_of(self, names: list[str]) -> Floats:
        """(M, len(names)), in the order of these names."""
        return self.values[:, [self.names.index(name) for name in names]]
