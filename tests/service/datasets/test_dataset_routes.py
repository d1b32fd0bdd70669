import gzip
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests import books
from tests.price_files import DAYS, PRICES, lines, workbook
from tests.running import Client, Service, regimevol

DATES = list(map(str, DAYS))
RETURNS = 100 * np.diff(np.log(PRICES))
CONSTANT_VARIANCE = {
    "model": {"family": "haas", "regimes": 1, "variance": {"arch": 0, "garch": 0}},
    "parameters": {"mu": 0, "omega": 1},
}


def rows(first, stop, template="{d},{p}", header="Date,Close", prices=PRICES):
    return lines(template, header, DAYS[first:stop], prices[first:stop])


def upload(service, content, **query):
    response = service.post("/v1/datasets", content=content, params=query)
    assert response.status_code == 201, response.text
    return response.headers["location"]


def append(service, path, status=200, **request):
    response = service.post(f"{path}/rows", **request)
    assert response.status_code == status, response.text
    return response.json()


def assert_holds(service, path, count, **query):
    """The dataset's returns are those of the first `count` prices."""
    series = service.get(f"{path}/series", params=query).json()
    assert series["date"] == DATES[1:count]
    np.testing.assert_allclose(series["return"], RETURNS[: count - 1], atol=1e-11)


@pytest.mark.parametrize(
    "label",
    [
        None,
        "text/csv",
        "application/json",
        "application/x-www-form-urlencoded",
        "multipart/form-data",
    ],
)
def test_a_raw_body_with_any_content_type(service, label):
    headers = {"Content-Type": label} if label else {}
    response = service.post("/v1/datasets?name=acme", content=rows(0, 90), headers=headers)
    assert response.status_code == 201, response.text
    dataset = response.json()
    expected = {"name": "acme", "version": 1, "observations": 89, "warnings": []}
    assert {key: dataset[key] for key in expected} == expected
    assert (dataset["first_date"], dataset["last_date"]) == (DATES[0], DATES[-1])
    assert service.get(response.headers["location"]).json() == dataset
    assert_holds(service, response.headers["location"], 90)


def test_a_multipart_upload_with_a_field(service):
    table = [["Date", "A", "B"], *zip(DAYS, PRICES[::-1], PRICES, strict=True)]
    files = {"file": ("book.xlsx", workbook({"Data": table}))}
    response = service.post("/v1/datasets", files=files, data={"column": "B"})
    assert (response.json()["name"], response.json()["regressors"]) == ("book.xlsx", ["A"])
    assert_holds(service, response.headers["location"], 90)


def test_two_readings_give_the_parameter_and_its_choices(service):
    response = service.post("/v1/datasets", content=rows(0, 9, "{d},{p},7.5", "Date,USD,JPY"))
    assert (response.status_code, response.headers["content-type"]) == (
        422,
        "application/problem+json",
    )
    (error,) = response.json()["errors"]
    assert (error["parameter"], error["choices"]) == ("column", ["USD", "JPY"])


@pytest.mark.parametrize(
    ("request_", "status", "words"),
    [
        ({"content": rows(0, 1)}, 422, "one price"),
        ({"content": rows(0, 9), "params": {"kind": "yields"}}, 422, "'returns' or 'levels'"),
        ({"files": [("a", b"1"), ("b", b"2")]}, 422, "2 files"),
        ({"content": gzip.compress(bytes(65 * 2**20), 1)}, 413, "unpacks past the limit"),
        (
            {
                "content": rows(0, 9).replace(b"\n", b""),
                "headers": {"Content-Type": "application/x-www-form-urlencoded"},
            },
            422,
            "--data-binary",
        ),
    ],
    ids=range(5),
)
def test_a_refused_upload_stores_nothing(service, request_, status, words):
    newest = service.get("/v1/datasets?limit=1").json()["items"]
    response = service.post("/v1/datasets", **request_)
    assert (response.status_code, words in response.json()["detail"]) == (status, True), (
        response.text
    )
    assert service.get("/v1/datasets?limit=1").json()["items"] == newest


def test_rows_that_are_there_are_skipped(service):
    path = upload(service, rows(0, 50))
    grown = append(service, path, content=rows(45, 60))
    assert (grown["version"], grown["observations"]) == (2, 59)
    assert grown["changes"] == {"added": 10, "skipped": 5, "revised": 0}
    again = append(service, path, content=rows(45, 60))
    assert (again["version"], again["changes"]["skipped"]) == (2, 15)
    assert_holds(service, path, 60)
    assert_holds(service, path, 50, version=1)
    assert service.get(path, params={"version": 3}).status_code == 404


def test_nightly_rows_are_read_as_the_first_file_was(service):
    layout = ("{d:%m/%d/%y};7.5;{p}", "Date;JPY;USD")
    path = upload(service, rows(0, 20, *layout), column="USD")
    for night in range(20, 60):  # past the version that is stored whole again
        assert append(service, path, content=rows(night, night + 1, *layout))["warnings"] == []
    for version in (2, 30, 31, 32, 41):
        assert_holds(service, path, 19 + version, version=version)


def test_a_changed_row_needs_revise_and_old_versions_stay(service):
    wrong = PRICES.copy()
    wrong[40] += 1
    path = upload(service, rows(0, 50, prices=wrong))
    before = service.get(f"{path}/series").json()
    assert DATES[40] in append(service, path, 409, content=rows(30, 60))["detail"]
    assert service.get(path).json()["version"] == 1
    revised = append(service, path, content=rows(30, 60), params={"revise": "true"})
    assert revised["changes"] == {"added": 10, "skipped": 19, "revised": 1}
    assert_holds(service, path, 60)
    assert service.get(f"{path}/series?version=1").json() == before


def test_a_row_between_others_is_a_revision(service):
    path = upload(service, rows(0, 20) + rows(21, 30, header=None))
    append(service, path, 409, content=rows(20, 21))
    append(service, path, content=rows(20, 21), params={"revise": "true"})
    assert_holds(service, path, 30)


@pytest.mark.parametrize("stored", ["prices", "returns"])
@pytest.mark.parametrize("sent", ["prices", "returns"])
def test_data_of_either_kind_extends_either_kind(service, stored, sent):
    def data(kind, first, stop):
        if kind == "prices":
            return {"prices": PRICES[first:stop].tolist(), "dates": DATES[first:stop]}
        return {"returns": RETURNS[first : stop - 1].tolist(), "dates": DATES[first + 1 : stop]}

    path = service.post("/v1/datasets", json=data(stored, 0, 50)).headers["location"]
    append(service, path, json={"data": data(sent, 47, 52)})
    append(service, path, json=data(sent, 51, 53))
    assert_holds(service, path, 53)


def test_rows_that_cannot_be_joined(service):
    path = upload(service, lines("{d},{p}", "date,return", DAYS[1:50], RETURNS[:49]))
    assert "has none before it" in append(service, path, 422, content=rows(50, 60))["detail"]
    assert "dates" in append(service, path, 422, json={"returns": [0.1]})["detail"]


@pytest.mark.parametrize(
    ("code", "content", "query"),
    [
        ("possible_split", rows(50, 51, prices=PRICES / 2), {}),
        ("column_changed", rows(50, 51, header="Date,Last"), {}),
        ("gaps", rows(80, 81), {}),
        ("partly_adjusted", rows(40, 55, prices=PRICES * 0.99), {"revise": "true"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubts_about_the_join(service, code, content, query):
    appended = append(service, upload(service, rows(0, 50)), content=content, params=query)
    assert [warning["code"] for warning in appended["warnings"]] == [code]


def test_appends_at_once_lose_no_row(service):
    path = upload(service, rows(0, 10))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda stop: append(service, path, content=rows(0, stop)), range(11, 23)))
    assert_holds(service, path, 22)


def test_a_job_keeps_its_version_and_outlives_the_dataset(service):
    path = upload(service, rows(0, 50))
    data = {"dataset": path.rpartition("/")[2], "end": DATES[70], "last": 20}
    job = service.submit("filters", {"data": data, **CONSTANT_VARIANCE})
    append(service, path, content=rows(50, 90))
    later = service.run("filters", {"data": data, **CONSTANT_VARIANCE})
    assert service.wait(job["id"])["status"] == "succeeded"
    assert service.delete(path).status_code == 204
    assert service.get(path).status_code == 404
    assert service.get(f"/v1/jobs/{job['id']}/request").json()["data"]["version"] == 1
    assert service.table(job["id"], "series")["date"] == DATES[30:50]
    assert service.table(later["id"], "series")["date"] == DATES[51:71]
    assert "/data/dataset" in service.refused("filters", {"data": data, **CONSTANT_VARIANCE})


def test_a_name_stays_text_in_a_download(service):
    path = upload(service, rows(0, 5, "{d},{p},7.5", "Date,Close,=cmd()"))
    assert service.get(f"{path}/series?format=csv").text.startswith("date,return,'=cmd()\n")


def test_listing_pages_newest_first(service):
    paths = [upload(service, rows(0, 5), name="paged") for _ in range(3)]
    first = service.get("/v1/datasets?name=paged&limit=2").json()
    second = service.get(f"/v1/datasets?name=paged&limit=2&cursor={first['next_cursor']}").json()
    assert [f"/v1/datasets/{d['id']}" for d in first["items"] + second["items"]] == paths[::-1]
    assert second["next_cursor"] is None


def test_a_key_sees_only_its_own(tmp_path):
    with Service(tmp_path, workers=1) as running:
        create = ("keys", "create", "--data-dir", running.data_dir)
        own, other = (Client(running.url, regimevol(*create, n).stdout.strip()) for n in "ab")
        path = upload(own, rows(0, 50))
        for method, tail in (("GET", ""), ("GET", "/series"), ("POST", "/rows"), ("DELETE", "")):
            assert other.request(method, path + tail, content=rows(50, 60)).status_code == 404
        assert other.get("/v1/datasets").json()["items"] == []
        body = {"data": {"dataset": path.rpartition("/")[2]}, **CONSTANT_VARIANCE}
        assert "no dataset" in other.refused("filters", body)["/data/dataset"]
        assert_holds(own, path, 50)

        data = {"dataset": books.upload(own, books.garch_returns(100, 2, 1), "AB", "returns")}
        body = {"data": data, "model": {"family": "haas", "regimes": 1}, "method": {"type": "ml"}}
        book, desks = own.run("portfolio-fits", body), {"portfolios": {"desk": {"A": 1}}}
        assert "no dataset" in other.refused("portfolio-fits", body)["/data/dataset"]
        assert "/data/dataset" in other.refused("portfolio-backtests", body | desks)
        assert "/fit" in other.refused("portfolio-forecasts", {"fit": book["id"], **desks})
        for job_id in (book["id"], book["result"]["assets"][0]["fit"]):
            assert other.get(f"/v1/jobs/{job_id}").status_code == 404
        assert other.listed(parent=book["id"]) == []
