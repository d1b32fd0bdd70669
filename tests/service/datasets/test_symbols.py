"""Datasets of many series, and the parameters of an upload that have no effect."""

import numpy as np
import pandas as pd
import pytest

from tests.price_files import DAYS, PRICES
from tests.running import regimevol
from tests.service.jobs.cases import GARCH, ML

WIDE = pd.DataFrame(
    {"AA": PRICES, "BB": PRICES[::-1], "CC": PRICES / 3}, pd.Index(map(str, DAYS), name="date")
)
WIDE.iloc[:10, 1] = WIDE.iloc[30, 2] = np.nan
KNOWN = {"model": GARCH, "parameters": {"mu": 0, "omega": 0.1, "alpha1": 0.1, "beta1": 0.8}}


def long(frame):
    rows = frame.melt(ignore_index=False, var_name="symbol", value_name="close").dropna()
    return rows.assign(volume=7.5).to_csv()


def upload(service, content, **query):
    response = service.post("/v1/datasets", content=content, params=query)
    assert response.status_code == 201, response.text
    return response.json()


def append(service, dataset, content, status=200, **query):
    response = service.post(f"/v1/datasets/{dataset['id']}/rows", content=content, params=query)
    assert response.status_code == status, response.text
    return response.json()


def assert_holds(service, dataset, frame, **query):
    path = f"/v1/datasets/{dataset['id']}"
    assert service.get(path, params=query).json()["symbols"] == list(frame)
    for symbol in frame:
        expected = 100 * np.log(frame[symbol].dropna()).diff().dropna()
        series = service.get(f"{path}/series", params={"symbol": symbol, **query}).json()
        assert series["date"] == list(expected.index)
        np.testing.assert_allclose(series["return"], expected, atol=1e-11)


@pytest.mark.parametrize("layout", [pd.DataFrame.to_csv, long])
def test_each_night_is_one_version_of_all(service, layout):
    dataset = upload(service, layout(WIDE[:28]), symbols="*")
    assert (dataset["symbols"], dataset["observations"]) == (["AA", "BB", "CC"], 27)
    for night in range(28, 32):
        grown = append(service, dataset, layout(WIDE[night : night + 1]))
        assert grown["version"] == night - 26
        behind = [("lacks_last_date", "CC")] if night == 30 else []
        assert [(w["code"], w["symbol"]) for w in grown["warnings"]] == behind
    whole = append(service, dataset, layout(WIDE))
    assert whole["changes"] == {"added": 3 * 58, "skipped": 3 * 32 - 11, "revised": 0}
    assert append(service, dataset, layout(WIDE))["version"] == whole["version"]
    assert_holds(service, dataset, WIDE)
    assert_holds(service, dataset, WIDE[:30], version=3)


def test_symbols_may_be_fields_of_a_form(service):
    request = {"files": {"file": ("book.csv", WIDE.to_csv())}, "data": {"symbols": ["CC", "AA"]}}
    assert_holds(service, service.post("/v1/datasets", **request).json(), WIDE[["CC", "AA"]])


def test_a_new_symbol_joins_only_a_dataset_of_all(service):
    every, some = (
        upload(service, WIDE[["AA", "BB"]][:50].to_csv(), symbols=s) for s in ("*", ["AA", "BB"])
    )
    warnings = append(service, every, long(WIDE[40:]))["warnings"]
    assert [w["code"] for w in warnings] == ["new_symbols"]
    assert_holds(service, every, WIDE.assign(CC=WIDE["CC"][40:]))
    append(service, some, WIDE[40:].to_csv())
    assert_holds(service, some, WIDE[["AA", "BB"]])


def test_one_changed_value_refuses_the_whole_upload_by_name(service):
    dataset = upload(service, WIDE[:50].to_csv(), symbols="*")
    changed = WIDE.copy()
    changed.iloc[45, 2] += 1
    assert append(service, dataset, changed.to_csv(), 409)["detail"].startswith("CC: ")
    assert_holds(service, dataset, WIDE[:50])
    assert append(service, dataset, changed.to_csv(), revise="true")["changes"]["revised"] == 1
    assert_holds(service, dataset, changed)


def test_rows_of_one_series_need_its_symbol_and_leave_the_rest_behind(service):
    dataset = upload(service, WIDE[:50].to_csv(), symbols="*")
    rows = WIDE["BB"][50:].rename("Close").to_csv()
    (error,) = append(service, dataset, rows, 422)["errors"]
    assert (error["parameter"], error["choices"]) == ("symbols", ["AA", "BB", "CC"])
    warnings = append(service, dataset, rows, symbols="BB")["warnings"]
    assert [(w["code"], w["symbol"]) for w in warnings] == [("ends_early", s) for s in ("AA", "CC")]
    for symbol, expected in (("AA", ["ends_early"]), ("BB", [])):
        job = service.run(
            "forecasts", {"data": {"dataset": dataset["id"], "symbol": symbol}, **KNOWN}
        )
        assert [w["code"] for w in job["result"]["warnings"]] == expected


def test_a_job_takes_one_symbol(service):
    dataset = upload(service, WIDE.to_csv(), symbols="*", name="book")
    data = {"dataset": dataset["id"]}
    fit = service.run("fits", {"data": data | {"symbol": "BB"}, "model": GARCH, "method": ML})
    assert service.table(fit["id"], "series")["date"] == list(WIDE.index[11:])
    assert "prices of BB" in service.get(f"/v1/jobs/{fit['id']}/report").text
    for wrong, words in (({}, "'AA', 'BB', 'CC'"), ({"symbol": "bb"}, "Did you mean 'BB'")):
        assert words in service.refused("filters", {"data": data | wrong, **KNOWN})["/data/symbol"]
    (error,) = service.get(f"/v1/datasets/{dataset['id']}/series").json()["errors"]
    assert error["choices"] == ["AA", "BB", "CC"]


def test_the_only_symbol_may_be_left_out(service):
    dataset = upload(service, long(WIDE[:50]), symbols="CC")
    assert (dataset["symbols"], dataset["regressors"]) == (["CC"], ["volume"])
    append(service, dataset, long(WIDE))
    job = service.run("filters", {"data": {"dataset": dataset["id"]}, **KNOWN})
    assert service.get(f"/v1/jobs/{job['id']}/request").json()["data"]["symbol"] == "CC"
    series = service.get(f"/v1/datasets/{dataset['id']}/series").json()
    assert service.table(job["id"], "series")["return"] == series["return"]
    assert_holds(service, dataset, WIDE[["CC"]])


def test_the_command_asks_for_a_symbol_and_takes_it(service, tmp_path):
    (tmp_path / "book.csv").write_text(long(WIDE))
    command = ("fit", "book.csv", "--family", "haas", "--regimes", 1, "--method", "ml")
    refused = regimevol(*command, "--url", service.url, cwd=tmp_path)
    assert "--symbols to one of: 'AA'" in refused.stderr and "*" not in refused.stderr
    done = regimevol(*command, "--symbol", "BB", "--url", service.url, cwd=tmp_path)
    assert "80 prices from column 'close', BB" in done.stderr


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("colum=Open", "Did you mean `column`?"),
        ("symbol=AA", "Did you mean `symbols`?"),
        ("column=Open&column=Close", "all but 'Close'"),
        ("revise=true", "`revise`"),
        ("date_order=dmy", "`date_order`"),
        ("symbol_column=Open", "`symbol_column`"),
    ],
)
def test_a_parameter_without_effect_is_named(service, query, words):
    content = WIDE[["AA"]].rename(columns={"AA": "Close"}).assign(Open=7.5).to_csv()
    (warning,) = service.post(f"/v1/datasets?{query}", content=content).json()["warnings"]
    assert warning["code"] == "ignored_parameter" and words in warning["message"]


def test_what_json_overrules_or_cannot_store_is_named(service):
    body = {"prices": [5, 6, 5.5], "dates": list(WIDE.index[:3]), "last": 1}
    dataset = service.post("/v1/datasets?kind=returns", json=body).json()
    kind, last = (warning["message"] for warning in dataset["warnings"])
    assert "`kind`" in kind and "'last'" in last and dataset["observations"] == 2
