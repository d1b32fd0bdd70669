"""Our ESS, R-hat and Monte Carlo errors against arviz-stats, and the drift that they miss."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from core.estimation.posterior.convergence import drifting, mixing, summarise, verdict


def autoregression(rho, shape, rng):
    return signal.lfilter([1], [1, -rho], rng.normal(size=shape))


@pytest.mark.parametrize("shape", [(4, 1000), (3, 333), (2, 50)])
def test_every_figure_equals_arviz(shape):
    rng, chain = np.random.default_rng(0), np.arange(shape[0])[:, None]
    draws = {
        "independent": rng.normal(size=shape),
        "slow": autoregression(0.95, shape, rng),
        "antithetic": autoregression(-0.5, shape, rng),
        "heavy": rng.standard_cauchy(size=shape),
        "apart": rng.normal(size=shape) + chain,
        "of unequal widths": rng.normal(size=shape) * (1 + 2 * chain),
        "tied": np.round(4 * autoregression(0.6, shape, rng)),
    }
    # Splitting an odd chain drops its middle draw. arviz folds at the median of the rest, and we at
    # that of all draws.
    tolerance = 1e-3 if shape[1] % 2 else 1e-6
    for name, found in summarise(list(draws), np.stack(list(draws.values()), axis=2)).items():
        expected = {
            "ess_bulk": array_stats.ess(draws[name], method="bulk"),
            "ess_tail": array_stats.ess(draws[name], method="tail", prob=(0.05, 0.95)),
            "r_hat": array_stats.rhat(draws[name]),
            "mcse": array_stats.mcse(draws[name], method="mean"),
        }
        # arviz divides by the ESS for the mean, where we take that for the sd.
        for_mean, for_sd = (array_stats.ess(draws[name], method=of) for of in ("mean", "sd"))
        expected["sd_mcse"] = array_stats.mcse(draws[name], method="sd") * np.sqrt(
            for_mean / for_sd
        )
        for figure, value in expected.items():
            assert found[figure] == pytest.approx(float(value), rel=tolerance), (name, figure)


def test_the_error_of_an_sd_covers_its_spread_over_runs_where_rare_draws_rule_it():
    """One draw in a hundred is 20 sds out, and draws repeat as those of a Markov chain do."""
    rng, shape = np.random.default_rng(0), (4, 250, 400)
    draws = np.repeat(rng.normal(size=shape) + 20 * (rng.random(shape) < 0.01), 2, axis=1)
    runs = summarise([str(run) for run in range(shape[2])], draws).values()
    sds, errors = np.array([(run["sd"], run["sd_mcse"]) for run in runs]).T
    assert sds.max() > 2 * sds.min()
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(sds.std(), rel=0.15)
    assert np.mean(np.abs(sds - np.sqrt(1 + 400 * 0.01 * 0.99)) < 2 * errors) > 0.9


def test_walkers_that_move_to_another_mode_together_have_not_converged():
    record = np.random.default_rng(0).normal(size=(64, 40, 1))
    record[:, :4] -= 3
    state = mixing(record.reshape(4, -1, 1))
    assert verdict(["mu"], state, 400, "")[0]  # by R-hat and ESS alone
    assert drifting(record)
    converged, (notice,) = verdict(["mu"], state, 400, "Run on.", "They drift.")
    assert not converged and notice.code == "not_converged" and notice.message.endswith("Run on.")


def test_slow_walkers_in_equilibrium_are_seldom_said_to_drift():
    records = autoregression(0.9, (500, 64, 10, 100), np.random.default_rng(0))[..., 60:]
    assert sum(drifting(record.transpose(0, 2, 1)) for record in records) <= 5  # 1 is expected
