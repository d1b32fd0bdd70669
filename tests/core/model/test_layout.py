"""Names, shared and fixed values, and the models that are refused."""

import re

import numpy as np
import pytest

from core.errors import InputError
from core.families import build
from core.model.chain import stationary_probabilities
from core.model.spec import Model

VALUES = {"mu": 0, "omega": 0.1, "alpha1": 0.1, "beta1": 0.8, "p[1,1]": 0.9, "p[2,2]": 0.7}


def family(**model):
    return build({"family": "haas", **model})


def test_results_name_a_shared_parameter_once_and_a_fixed_one_never():
    layout = family(shared=["mu", "alpha1"], fixed={"beta1[1]": 0.0, "p[2,1]": 0.25}).layout
    assert layout.names == ["mu", "omega[1]", "omega[2]", "alpha1", "beta1[2]", "p[1,1]", "p[1,2]"]
    values = np.array([0.5, 1.0, 2.0, 0.1, 0.8, 0.9, 0.1])
    theta = layout.assemble(values)
    assert theta.tolist() == [[0.5, 0.5], [1, 2], [0.1, 0.1], [0, 0.8], [0.9, 0.1], [0.25, 0.75]]
    assert layout.report(theta).tolist() == values.tolist()


def test_one_regime_has_no_transitions_and_swarch_shares_its_garch():
    assert family(regimes=1).layout.names == ["mu[1]", "omega[1]", "alpha1[1]", "beta1[1]"]
    names = family(family="swarch", mean={"constant": False}).layout.names
    assert names[:5] == ["omega", "alpha1", "beta1", "g[2]", "p[1,1]"]


def test_a_regimes_own_value_wins_and_a_row_of_p_is_completed():
    made = family()
    theta = made.parse({"omega[2]": 3.0} | VALUES)
    assert made.layout.single(theta, "omega").tolist() == [0.1, 3.0]
    assert made.layout.group(theta, "p") == pytest.approx(np.array([[0.9, 0.1], [0.3, 0.7]]))


def test_independent_transitions_have_equal_rows():
    made = family(transitions={"independent": True})
    theta = made.parse({name: value for name, value in VALUES.items() if name != "p[2,2]"})
    assert made.layout.group(theta, "p") == pytest.approx(np.array([[0.9, 0.1]] * 2))


def test_relabelling_moves_rows_and_columns_of_p_and_of_its_slopes():
    layout = family(regimes=3, transitions={"regressors": ["x"]}).layout
    values = np.arange(1.0, len(layout.names) + 1)
    moved = layout.report(layout.permute(layout.assemble(values[None]), np.array([[2, 0, 1]])))[0]
    before, after = (dict(zip(layout.names, row, strict=True)) for row in (values, moved))
    for name, value in after.items():
        term, _, labels = name.partition("[")
        assert value == before[f"{term}[{labels.translate(str.maketrans('123', '312'))}"]


def test_the_model_of_a_result_can_be_sent_again():
    model = family(
        variance={"type": ["gjr", "egarch"], "arch": 2, "regressors": ["x"]},
        mean={"ar": 2, "constant": False},
        distribution=["ged", "normal"],
        presample={"mean": 0.0, "variance": 2.0},
        fixed={"phi2": 0.0},
    ).model
    assert Model.from_dict(model.to_dict()) == model


@pytest.mark.parametrize(
    ("p", "law"),
    [
        ([[0.9, 0.1], [0.3, 0.7]], [0.75, 0.25]),
        ([[1.0, 1e-20], [3e-20, 1.0]], [0.75, 0.25]),
        ([[0.0, 1.0], [1.0, 0.0]], [0.5, 0.5]),
        ([[0.5, 0.5], [0.0, 1.0]], [0.0, 1.0]),
        ([[0.5, 0.5, 0.0], [0.0, 0.5, 0.5], [0.0, 0.25, 0.75]], [0.0, 1 / 3, 2 / 3]),
        ([[0.5, 0.25, 0.25], [0.0, 0.5, 0.5], [0.0, 0.0, 1.0]], [0.0, 0.0, 1.0]),
    ],
)
def test_the_stationary_probabilities_of_awkward_chains(p, law):
    assert stationary_probabilities(np.array(p)) == pytest.approx(law, abs=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"omega": 0}, "above 0"),
        ({"alpha1[2]": -0.1}, "at least 0"),
        ({"p[1,2]": 0.2}, "Row 1 of p sums to 1.1"),
        ({"p[1,1]": 1.5}, "a probability"),
        ({"p[1,1]": 1, "p[2,2]": 1}, "never meet"),
        ({"omega[3]": 1}, r"Use one of: mu, omega\[1\]"),
        ({"gamma1[2]": -0.2}, "In regime 2 a shock"),
        ({"mu": 1}, "fixes it at 0"),
    ],
)
def test_bad_parameters_are_refused(change, message):
    made = family(variance={"type": "gjr"}, shared=["mu"], fixed={"mu": 0.0})
    with pytest.raises(InputError, match=message) as caught:
        made.parse(VALUES | {"gamma1": 0.1} | change)
    assert caught.value.path[0] == "parameters"


@pytest.mark.parametrize(
    ("model", "path"),
    [
        ({"family": "klaassen", "variance": {"type": ["garch", "gjr"]}}, ("variance", "type")),
        ({"distribution": ["normal"]}, ("distribution",)),
        ({"distribution": ["student", "ged"], "shared": ["nu"]}, ("shared", 0)),
        ({"variance": {"type": ["garch", "tgarch"]}, "shared": ["omega"]}, ("shared", 0)),
        ({"likelihood": "gray"}, ("likelihood",)),
        ({"family": "path_dependent", "likelihood": "kim", "mean": {"ma": 1}}, ("likelihood",)),
        ({"stationarity": "strict"}, ("stationarity",)),
        ({"shared": ["p"]}, ("shared", 0)),
        ({"shared": ["mu", "omega", "alpha1", "beta1"]}, ("shared",)),
        ({"regimes": 1, "transitions": {"regressors": ["x"]}}, ("transitions", "regressors")),
        ({"variance": {"arch": 0}}, ("variance", "garch")),
        ({"mean": {"regressors": ["x", "x"]}}, ("mean", "regressors", 1)),
    ],
)
def test_a_model_that_is_not_offered_or_not_identified_is_refused(model, path):
    with pytest.raises(InputError) as caught:
        family(**model).check_identified()
    assert caught.value.path == ("model", *path)


@pytest.mark.parametrize(("zero", "slope"), [("p[1,3]", "d_x[1,3]"), ("p[2,2]", "d_x[2,1]")])
def test_a_slope_that_zeros_in_p_leave_idle_must_be_fixed(zero, slope):
    model = {"regimes": 3, "transitions": {"regressors": ["x"]}}
    with pytest.raises(InputError, match=re.escape(f"{slope} unidentified")):
        family(**model, fixed={zero: 0.0}).check_identified()
    family(**model, fixed={zero: 0.0, slope: 0.0}).check_identified()
