"""Every request in the manual's pages on the kinds of job runs."""

import json
import re
from pathlib import Path

import pytest

from tests.service.kinds.cases import GARCH, ML

ROOT = Path(__file__).parents[3]
PAGES = ("requests", "fits", "forecasts", "backtests", "comparisons")


@pytest.fixture(scope="module")
def ids(service):
    upload = service.post("/v1/datasets", content=(ROOT / "service/data/sp500.csv").read_bytes())
    data = {"dataset": upload.json()["id"], "start": "2016-01-01", "end": "2017-12-31"}
    fit = service.run("fits", {"data": data, "model": GARCH, "method": ML})
    return {"DATASET": data["dataset"], "FIT": fit["id"]}


@pytest.mark.parametrize("page", PAGES)
def test_every_example_succeeds(service, ids, page):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    examples = re.findall(r"`POST /v1/(\w+)`\n\n```json\n(.*?)```", text, re.DOTALL)
    assert len(examples) == text.count("```") / 2 > 0
    for route, body in examples:
        request = json.loads(re.sub("DATASET|FIT", lambda name: ids[name[0]], body))
        assert service.run(route, request)["result"].get("converged", True)
