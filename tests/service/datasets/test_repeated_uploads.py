"""An upload that is sent again with its Idempotency-Key."""

import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.price_files import DAYS, PRICES, lines

FILE = lines("{d},{p}", "Date,Close", DAYS, PRICES)


@pytest.fixture
def key():
    return {"Idempotency-Key": uuid.uuid4().hex}


def racing(service, url, **request):
    """The one answer that four simultaneous attempts all get."""
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: service.post(url, **request), range(4)))
    assert len({(a.status_code, a.headers.get("location"), a.text) for a in answers}) == 1
    return answers[0]


@pytest.mark.parametrize("body", [{"content": FILE}, {"files": {"file": ("a.csv", FILE)}}])
def test_it_makes_one_dataset(service, key, body):
    name = {"name": key["Idempotency-Key"]}
    first = racing(service, "/v1/datasets", params=name, headers=key, **body)
    assert first.status_code == 201
    assert len(service.get("/v1/datasets", params=name).json()["items"]) == 1
    for other in ({"params": {**name, "kind": "levels"}, **body}, {"json": {"returns": [1, 2]}}):
        refusal = service.post("/v1/datasets", headers=key, **other).json()
        assert refusal["errors"][0]["parameter"] == "Idempotency-Key"
    service.delete(first.headers["location"])
    again = service.post("/v1/datasets", params=name, headers=key, **body)
    assert again.json()["id"] != first.json()["id"]


def test_rows_without_dates_are_added_once(service, key):
    one, other = (
        service.post("/v1/datasets", json={"returns": [0.1, -0.2, 0.3]}).headers["location"]
        for _ in range(2)
    )
    rows = {"json": {"returns": [0.4]}, "headers": key}
    first = racing(service, f"{one}/rows", **rows).json()
    assert (first["version"], first["changes"]["added"]) == (2, 1)
    service.post(f"{one}/rows", json={"returns": [0.5]})
    assert service.post(f"{one}/rows", **rows).json() == first
    assert service.get(f"{one}/series").json()["return"] == [0.1, -0.2, 0.3, 0.4, 0.5]
    assert service.post(f"{other}/rows", **rows).status_code == 422


def test_every_post_that_creates_something_takes_the_header(service):
    without = {
        path
        for path, operations in service.get("/openapi.json").json()["paths"].items()
        if "post" in operations
        and "idempotency-key" not in {p["name"] for p in operations["post"].get("parameters", ())}
    }
    assert all(path.endswith("/cancel") or "stationarity" in path for path in without), without
