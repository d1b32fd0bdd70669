"""A new recursion or distribution is one class and one line of registration."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from core.compute.registry import Registry
from core.families import build
from core.families.garch.recursions import RECURSIONS

TRUTH = {"mu": 0.0, "omega": 0.1, "alpha1": 0.25, "beta1": 0.75, "kappa1": 0.6, "spread": 0.7}


def next_variance(h, e, omega, alpha1, beta1, kappa1, **_):
    return omega + alpha1 * e * e * (1 - kappa1 * (e > 0)) + beta1 * h


def test_parts_from_outside_the_package_are_fitted():
    rng, h, y = np.random.default_rng(0), 1.0, []
    for u in rng.standard_normal(5000) * np.sqrt(1 + TRUTH["spread"] * rng.choice([-1, 1], 5000)):
        y.append(u * h**0.5)
        h = next_variance(h, y[-1], **TRUTH)
    command, root = (
        [sys.executable, "-m", "tests.core.outside.fit_parts"],
        Path(__file__).parents[3],
    )
    done = subprocess.run(command, input=json.dumps(y), cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    assert answer["title"] == "1-regime rises-apart GARCH(1,1), contaminated normal errors"
    found = {name: answer["parameters"][f"{name}[1]"] for name in TRUTH}
    for name, value in TRUTH.items():
        assert found[name]["estimate"] == pytest.approx(value, abs=3.5 * found[name]["sd"]), name

    values = {name: summary["estimate"] for name, summary in found.items()}
    e, persistence = np.array(y) - values["mu"], values["alpha1"] * (1 - values["kappa1"] / 2)
    variances = [values["omega"] + (persistence + values["beta1"]) * np.var(y)]
    for shock in e[:-1]:
        variances.append(next_variance(variances[-1], shock, **values))
    sds = np.sqrt(np.outer([1 - values["spread"], 1 + values["spread"]], variances))
    expected = np.log(stats.norm.pdf(e, scale=sds).mean(axis=0)).sum()
    assert answer["log_likelihood"] == pytest.approx(expected, abs=1e-6)


def test_a_part_that_lacks_something_is_refused_by_name():
    registry = Registry("recursion", "tests.core.outside")
    registry.register("unfinished", ".parts:Unfinished")
    with pytest.raises(TypeError, match=r"persistence, presample, shock_terms, shocks, shocks_use"):
        registry["unfinished"]


def test_a_part_cannot_be_added_once_the_kernels_are_built():
    build({"family": "haas"})
    with pytest.raises(RuntimeError, match="before the first model is built"):
        RECURSIONS.register("late", "tests.core.outside.parts:RisesApart")
