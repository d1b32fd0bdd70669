import numpy as np
import pytest

BETAS = {"x": "beta1[1]", "y": "beta1[2]"}
PARAMETERS = {
    **{"omega": 1, "alpha1[1]": 0.4, "alpha1[2]": 0.5, "beta1": 0.2},
    **{"p[1,1]": 0.6, "p[2,2]": 0.7},
}


def ask(service, family, parameters=PARAMETERS, model=None, **more):
    body = {"model": {"family": family, **(model or {})}, "parameters": parameters, **more}
    response = service.post("/v1/stationarity", json=body)
    assert response.status_code == 200, response.text
    return response.json()


def test_bauwens_process_has_the_moments_of_their_table_1(service):
    parameters = {
        **{"omega[1]": 0.3, "alpha1[1]": 0.35, "beta1[1]": 0.2, "p[1,1]": 0.98},
        **{"omega[2]": 2.0, "alpha1[2]": 0.1, "beta1[2]": 0.6, "p[2,2]": 0.96},
    }
    found = ask(service, "path_dependent", parameters)
    # Theirs are of 50,000 simulated days.
    assert found["variance"] ** 0.5 == pytest.approx(1.623, rel=0.02)
    assert found["moments"][0]["value"] / found["variance"] ** 2 == pytest.approx(6.57, rel=0.05)
    assert found["expected_durations"] == pytest.approx([50, 25])
    assert found["strictly_stationary"] and found["exact"]
    assert "boundary" not in found


def test_the_boundary_is_klaassens_determinant(service):
    curve = ask(service, "klaassen", region=BETAS)["boundary"]
    first, second = np.array(curve["x"]) + 0.4, np.array(curve["y"]) + 0.5
    determinant = (1 - 0.6 * first) * (1 - 0.7 * second) - 0.4 * 0.3 * first * second
    assert np.abs(determinant).max() < 1e-8
    assert (curve["x"][0], curve["y"][-1], len(curve["x"])) == (0, 0, 101)
    assert (np.diff(curve["x"]) > 0).all()


def test_the_radius_is_one_along_the_boundary_of_haas(service):
    curve = ask(service, "haas", region=BETAS)["boundary"]
    for x, y in list(zip(curve["x"], curve["y"], strict=True))[::20]:
        at = PARAMETERS | {"beta1[1]": x, "beta1[2]": y}
        assert ask(service, "haas", at)["spectral_radius"] == pytest.approx(1, abs=1e-7)


def test_a_plane_with_no_stationary_point_has_no_boundary(service):
    found = ask(service, "haas", PARAMETERS | {"alpha1[2]": 5}, region=BETAS)
    assert found["boundary"] == {"x": [], "y": []}
    assert (found["covariance_stationary"], found["variance"]) == (False, None)


@pytest.mark.parametrize(
    ("change", "pointer", "remedy"),
    [
        ({"region": {"x": "omega[1]", "y": "beta1[2]"}}, "/region/x", "alpha1[1]"),
        ({"region": {"x": "beta1", "y": "beta1[2]"}}, "/region/y", "two different"),
        ({"region": {"x": "beta1[1]", "y": "beta2[2]"}}, "/region/y", "beta1[2]"),
        ({"parameters": {"omega": 1}}, "/parameters", "alpha1[1]"),
        ({"parameters": PARAMETERS | {"omega": -1}}, "/parameters/omega", "above 0"),
        ({"model": {"family": "haas", "regimes": 7}}, "/model/regimes", "limit"),
    ],
)
def test_a_bad_request_is_told_what_to_change(service, change, pointer, remedy):
    body = {"model": {"family": "haas"}, "parameters": PARAMETERS} | change
    assert remedy in service.refused("stationarity", body)[pointer]
