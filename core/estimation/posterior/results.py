"""What an estimator is asked, and what it answers."""

from dataclasses import dataclass, field
from typing import Any

from core.arrays import Floats
from core.errors import WarningMessage
from core.model.filter import Trace
from core.model.terms import Prior


@dataclass(frozen=True)
class Method:
    """The `method` of a request. `start` is (N, rows, K): a point, or an earlier sample."""

    type: str = "mcmc"
    sampler: str = "auto"
    min_ess: float = 400
    draws: int | None = None  # for each chain; given, it replaces the stopping rule
    chains: int = 4
    warmup: int | None = None
    start: Floats | None = None


@dataclass(frozen=True)
class Estimate:
    """An estimator's own part of a fit. `fit` adds what is the same for all of them."""

    theta: Floats  # (rows, K): the posterior mean or the ML point
    resolution: str
    converged: bool
    # By name: estimate, sd, quantiles, mcse, sd_mcse, ess_bulk, ess_tail, r_hat; None if undefined.
    parameters: dict[str, dict[str, Any]]
    draws: Floats | None = None  # (chains, draws, len(names))
    criteria: dict[str, float | None] = field(default_factory=dict)  # dic, log_evidence(_se)
    details: dict[str, Any] = field(default_factory=dict)  # plain JSON, for `diagnostics`
    warnings: list[WarningMessage] = field(default_factory=list)
    likelihood_error: float = 0.0  # of `resolution`, over the draws
    smoothed: Floats | None = None  # (T, K), from a sampler that draws the regimes


@dataclass(frozen=True)
class Fit:
    estimate: Estimate
    model: dict[str, Any]  # as in a result, with the defaults and pre-sample values filled in
    prior: dict[str, Prior] | None  # None for ML and EM
    names: list[str]
    # The vectors (N, rows, K) and the resolution behind `trace`. With the same two, a filter of
    # longer data repeats its figures.
    sample: Floats
    resolution: str
    trace: Trace
    log_likelihood: float
    likelihood_error: float
    quasi: bool
    criteria: dict[str, float | None]  # aic, bic, dic, log_evidence, log_evidence_se
    stationarity: dict[str, Any]  # `Family.stationarity`, and `probability` for MCMC
    converged: bool
    warnings: list[WarningMessage]
