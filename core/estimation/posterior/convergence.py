"""Rank-normalised R-hat and effective sample sizes (Vehtari et al., 2021), and the verdict.

arviz-stats gives the same figures and is the tests' oracle. It takes two seconds to import and
works one parameter at a time, which is more than a whole fit costs here.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from core.arrays import Floats
from core.errors import WarningMessage

R_HAT_LIMIT = 1.01  # as Vehtari et al. advise
LEAST_LENGTH = 4  # of a chain, so that each of its halves has a variance
_DRIFT = 4.0  # standard errors, which one quantity in 5,000 passes by chance with 64 walkers
QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)


class Mixing(NamedTuple):
    """One entry for each parameter; NaN where there are too few draws or they never move."""

    ess_bulk: Floats
    ess_tail: Floats
    r_hat: Floats


def mixing(draws: Floats) -> Mixing:
    """The diagnostics of draws (chains, draws, parameters), with each chain split in two.

    The bulk ESS is that of the ranks' normal scores, and the tail ESS is the lesser of those of the
    5% and 95% quantiles. R-hat is the larger of those for the draws and for the folded draws.
    """
    if draws.shape[1] < LEAST_LENGTH or draws.shape[2] == 0:
        return Mixing(*np.full((3, draws.shape[2]), np.nan))
    pooled = draws.reshape(-1, draws.shape[2]).T
    low, median, high = np.quantile(pooled, [0.05, 0.5, 0.95], axis=1)[..., None, None]
    halves = _halves(draws)
    scores = _normal_scores(halves)
    with np.errstate(all="ignore"):
        # A discrete parameter may have no draws beyond a quantile, and then no tail to measure.
        tail = np.fmin(_ess((halves <= low) * 1.0), _ess((halves <= high) * 1.0))
        r_hat = np.fmax(_r_hat(scores), _r_hat(_normal_scores(np.abs(halves - median))))
        bulk = _ess(scores)
    return Mixing(bulk, np.where(np.isnan(tail), bulk, tail), r_hat)


def drifting(record: Floats) -> bool:
    """Whether the walkers (walkers, draws, quantities) move one way together.

    They do so into a mode that was found late. R-hat cannot see that, because each half of a chain
    has whole walkers. This is a t test, over walkers, of the later half's mean less the earlier's.
    """
    half = record.shape[1] // 2
    if not half:
        return False
    change = record[:, -half:].mean(axis=1) - record[:, :half].mean(axis=1)
    error = change.std(axis=0, ddof=1) / np.sqrt(len(change))
    return bool((np.abs(change.mean(axis=0)) > _DRIFT * error).any())


def shortfall(state: Mixing, min_ess: float) -> float:
    """About how many times longer the run must be. At most 1 once it has converged."""
    if state.r_hat.size == 0:
        return 0.0
    excess = (state.r_hat**2 - 1) / (R_HAT_LIMIT**2 - 1)  # falls as one over the length
    factors = np.concatenate([min_ess / state.ess_bulk, min_ess / state.ess_tail, excess])
    return float(np.nan_to_num(factors, nan=np.inf, posinf=np.inf).max())


def verdict(
    names: Sequence[str], state: Mixing, min_ess: float, remedy: str, objection: str | None = None
) -> tuple[bool, list[WarningMessage]]:
    """Whether the draws meet the rule, and if not, a warning that ends with the remedy.

    `objection` says why they have not converged, where a sampler knows more than the rule does.
    """
    if shortfall(state, min_ess) > 1:
        ess = np.nan_to_num(np.minimum(state.ess_bulk, state.ess_tail))
        r_hat = np.nan_to_num(state.r_hat, nan=np.inf, posinf=np.inf)
        slowest, widest = names[int(ess.argmin())], names[int(r_hat.argmax())]
        reason = (
            f"The least ESS is {ess.min():.0f} ({slowest}; {min_ess:g} needed) and the largest "
            f"R-hat is {r_hat.max():.3f} ({widest}; at most {R_HAT_LIMIT})."
        )
    elif objection:
        reason = objection
    else:
        return True, []
    message = f"The chains have not converged, so do not rely on these figures. {reason} {remedy}"
    return False, [WarningMessage("not_converged", message)]


def summarise(
    names: Sequence[str], draws: Floats, state: Mixing | None = None
) -> dict[str, dict[str, Any]]:
    """The `parameters` of a result, from draws (chains, draws, len(names)).

    `mcse` is the Monte Carlo error of the mean, sd / sqrt(ESS), and `sd_mcse` is that of the sd.
    Pass `mixing(draws)` if it is at hand.
    """
    if not names:
        return {}
    state = state or mixing(draws)
    pooled = draws.reshape(-1, len(names)).T
    with np.errstate(all="ignore"):
        sd = pooled.std(axis=1, ddof=min(1, pooled.shape[1] - 1))
        mcse = sd / np.sqrt(mean_ess(draws))
    quantiles = np.quantile(pooled, QUANTILES, axis=1).T.tolist()
    columns = {"estimate": pooled.mean(axis=1), "sd": sd, "mcse": mcse, "sd_mcse": _sd_mcse(draws)}
    columns |= state._asdict()
    return {
        name: {
            "quantiles": dict(zip(map(str, QUANTILES), quantiles[j], strict=True)),
            **{key: float(v[j]) if np.isfinite(v[j]) else None for key, v in columns.items()},
        }
        for j, name in enumerate(names)
    }


def mean_ess(series: Floats) -> Floats:
    """The ESS for a mean, of draws (chains, draws, quantities). NaN if they are too few."""
    if series.shape[1] < LEAST_LENGTH:
        return np.full(series.shape[2], np.nan)
    with np.errstate(all="ignore"):
        return _ess(_halves(series))


def _sd_mcse(draws: Floats) -> Floats:
    """The variance is the mean of the squared deviations s, and the sd is its root. By the delta
    method the sd's error is then sd(s) / sqrt(ESS of s) / (2 sd), which assumes no normality."""
    squares = (draws - draws.mean(axis=(0, 1))) ** 2
    with np.errstate(all="ignore"):
        return squares.std(axis=(0, 1)) / np.sqrt(4 * squares.mean(axis=(0, 1)) * mean_ess(squares))


def evenly_spaced(sample: Floats, count: int) -> Floats:
    """At most `count` of the draws, in their order."""
    count = min(count, len(sample))
    return sample[np.arange(count) * len(sample) // count]


def _halves(draws: Floats) -> Floats:
    """(parameters, 2 chains, draws / 2)."""
    half = draws.shape[1] // 2
    return np.ascontiguousarray(
        np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1)
    )


@functools.lru_cache(maxsize=2)
def _score_table(count: int) -> Floats:
    """Blom's score for twice a rank from 0, since tied draws share a half-integer one."""
    return special.ndtri((np.arange(2 * count - 1) / 2 + 0.625) / (count + 0.25))


def _normal_scores(chains: Floats) -> Floats:
    flat = chains.reshape(len(chains), -1)
    count, scores = flat.shape[1], np.empty_like(flat)
    for values, out in zip(flat, scores, strict=True):
        order = np.argsort(values)
        edges = np.flatnonzero(np.diff(values[order], prepend=-np.inf, append=np.inf))
        out[order] = np.repeat(_score_table(count)[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(chains.shape)


def _r_hat(chains: Floats) -> Floats:
    length = chains.shape[2]
    within = chains.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt((length - 1) / length + chains.mean(axis=2).var(axis=1, ddof=1) / within)


def _ess(chains: Floats) -> Floats:
    """Geyer's initial monotone sequence, over the autocorrelations of all chains together."""
    _, count, length = chains.shape
    means = chains.mean(axis=2, keepdims=True)
    size = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(chains - means, size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, size)[:, :length] / length
    within = covariance[:, :1] * length / (length - 1)
    rho = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1))
    rho[:, 0] = 1.0
    even = rho[:, : max(length - 2, 1) : 2]
    pairs = even + rho[:, 1 : max(length - 1, 2) : 2]
    positive = np.logical_and.accumulate(pairs > 0, axis=1)
    positive[:, -1] = False
    stop = positive.sum(axis=1)
    tau = 2 * (np.minimum.accumulate(pairs, axis=1) * positive).sum(axis=1) - 1
    tau += np.maximum(even[np.arange(len(even)), stop], 0.0)
    ess = count * length / np.maximum(tau, 1 / np.log10(count * length))
    return np.where(np.ptp(chains, axis=(1, 2)) > 0, ess, np.nan)
