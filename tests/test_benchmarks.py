"""The benchmark's own measures. No time is asserted."""

import re
import sys

import numpy as np
import pytest

from benchmarks.speed.__main__ import PAGE, PARTS
from benchmarks.speed.measure import least_ess
from benchmarks.speed.samplers import widest_gap
from tests.manual import ROOT, run


def test_the_least_ess_is_that_of_the_slowest_parameter():
    free = np.random.default_rng(0).normal(size=(4, 2000))
    assert least_ess({"free": free}) == pytest.approx(8000, rel=0.1)
    held = np.repeat(free[:, :200], 10, axis=1)
    assert least_ess({"free": free, "held": held}) == pytest.approx(800, rel=0.2)


def test_a_shifted_posterior_does_not_pass_for_the_same():
    ours, theirs = np.random.default_rng(0).normal(size=(2, 1, 1000))
    assert widest_gap([{"mu": ours}], [{"mu": theirs}]) < 0.2
    assert widest_gap([{"mu": ours}], [{"mu": theirs + 1}]) == pytest.approx(1, abs=0.2)


def test_the_page_has_a_place_for_the_table_of_each_part():
    page = (ROOT / "docs" / PAGE).read_text(encoding="utf-8")
    assert sorted(re.findall(r"<!-- /(\w+) -->", page)) == sorted(["machine", *PARTS])


def test_both_sides_of_a_race_compute_the_same_thing():
    done = run([sys.executable, "-m", "benchmarks.speed", "kernel", "arch", "--seeds", 1], ROOT)
    assert done.returncode == 0, done.stderr
    rows = [line.split(" | ") for line in done.stdout.splitlines() if " to " in line]
    gaps = [abs(float(row[-1].rstrip(" |"))) for row in rows]
    assert len(gaps) == 3 and max(gaps) < 0.01
