import numpy as np
import pytest

from tests.running import until
from tests.service.jobs.cases import GARCH, ML, codes, days

CONSTANT = GARCH | {"variance": {"arch": 0, "garch": 0}}
MODELS = [CONSTANT, GARCH, GARCH | {"distribution": "student"}]


@pytest.mark.parametrize(
    ("method", "criterion", "weight"), [({}, "log_evidence", 1.0), (ML, "bic", -0.5)]
)
def test_models_are_ranked_by_their_own_fits(service, method, criterion, weight):
    body = {"data": days(0, 600), "models": MODELS, "method": method, "seed": 1}
    result = service.run("comparisons", body)["result"]
    ranking = result["ranking"]
    assert result["criterion"] == criterion
    assert [entry["index"] for entry in ranking] == [2, 1, 0]
    scores = weight * np.array([entry["criteria"][criterion] for entry in ranking])
    odds = np.exp(scores - scores.max())
    assert [entry["probability"] for entry in ranking] == pytest.approx(odds / odds.sum())
    for entry in ranking:
        fit = service.job(entry["fit"])
        assert (fit["kind"], fit["result"]["criteria"]) == ("fit", entry["criteria"])


def test_one_worker_is_enough_and_a_lost_model_does_not_lose_the_rest(probed):
    slow = {"family": "path_dependent", "regimes": 6, "mean": {"ma": 1}}
    body = {"data": days(0, 600), "models": [slow, GARCH], "labels": {"study": "two"}}
    job = probed.submit("comparisons", body)
    fits = until(lambda: probed.get("/v1/jobs?kind=fit&label=study:two").json()["items"])
    probed.post(f"/v1/jobs/{fits[-1]['id']}/cancel")
    job = probed.wait(job["id"])
    (ranked,), (failed,) = job["result"]["ranking"], job["result"]["failed"]
    assert (ranked["index"], ranked["probability"]) == (1, 1.0)
    assert (failed["index"], failed["fit"]) == (0, fits[-1]["id"])
    assert "model_failed" in codes(job)
