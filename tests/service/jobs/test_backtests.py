import sqlite3
from contextlib import closing

import numpy as np
import pytest

from service.jobs.inputs.packing import pack, unpack
from tests.running import Service, until
from tests.service.jobs.cases import DATES, GARCH, ML, RETURNS, codes, days

BODY = {"model": GARCH, "data": days(0, 500), "window": 300, "refit_every": 80, "seed": 1}


@pytest.mark.parametrize(("window_type", "start"), [("rolling", 80), ("expanding", 0)])
def test_each_day_is_what_a_fit_and_a_forecast_would_have_said(service, window_type, start):
    job = service.run("backtests", BODY | {"window_type": window_type})
    result, series = job["result"], service.table(job["id"], "series")
    assert (result["observations"], result["refits"], result["method"]) == (200, 3, ML)
    assert series["date"] == DATES[300:500]

    fit = service.run("fits", {"model": GARCH, "method": ML, "data": days(start, 380), "seed": 1})
    (step,) = service.run("forecasts", {"fit": fit["id"], "data": days(start, 395)})["result"][
        "steps"
    ]
    assert series["volatility"][95] == pytest.approx(step["volatility"], rel=1e-9)
    for risk, level in zip(step["risk"], result["levels"], strict=True):
        var = series[f"var[{risk['level']}]"]
        assert var[95] == pytest.approx(risk["var"], rel=1e-9)
        assert series[f"es[{risk['level']}]"][95] == pytest.approx(risk["es"], rel=1e-9)
        assert level["hits"] == np.sum(-np.array(series["return"]) > var)
    assert result["log_score"] == pytest.approx(np.mean(series["log_density"]))


def test_no_hits_in_250_days(service):
    calm = np.abs(RETURNS[300:550]) / 10
    body = BODY | {"data": {"returns": [*RETURNS[:300], *calm]}, "refit_every": 250}
    level = service.run("backtests", body)["result"]["levels"][0]
    assert (level["observations"], level["hits"], level["traffic_light"]) == (250, 0, "green")
    assert level["kupiec"] == pytest.approx({"statistic": 5.025, "p_value": 0.025}, abs=5e-4)
    assert [level[x] for x in ("christoffersen", "dynamic_quantile", "es_test")] == [None] * 3


def test_a_failed_refit_is_listed_with_what_stood_in(service):
    data = {"returns": RETURNS[:100] + [0.0] * 100 + RETURNS[100:150], "dates": DATES[:250]}
    job = service.run("backtests", BODY | {"data": data, "window": 100, "refit_every": 100})
    (failure,) = job["result"]["failed_refits"]
    assert (failure["date"], failure["used"]["date"]) == (DATES[200], DATES[100])
    assert "refits_failed" in codes(job)
    assert job["result"]["observations"] == 150


def mark_first_day(data_dir, job_id, mean):
    place = "WHERE job_id = ? AND name = 'checkpoint'"
    with closing(sqlite3.connect(data_dir / "regimevol.db")) as db, db:
        (saved,) = db.execute(f"SELECT content FROM job_parts {place}", [job_id]).fetchone()
        head, (figures, sample) = unpack(saved)
        figures[0, 0] = mean
        db.execute(
            f"UPDATE job_parts SET content = ? {place}", [pack(head, figures, sample), job_id]
        )


def test_a_backtest_resumes_after_its_worker_is_killed(service, tmp_path):
    body = BODY | {"refit_every": 2}
    with Service(tmp_path, workers=1, env={"REGIMEVOL_LEASE_SECONDS": 2}) as own:
        job = own.submit("backtests", body)
        until(lambda: own.job(job["id"])["progress"]["fraction"] > 0.05)
        parent, *children = own.process.named("worker.main")
        parent.suspend()  # so that it starts no other just yet
        for child in children:
            child.kill()
        # A fresh start would write over this mark, and a resumed one keeps it.
        mark_first_day(own.data_dir, job["id"], 123.0)
        parent.resume()
        ended = own.wait(job["id"])
        assert (ended["status"], ended["attempts"]) == ("succeeded", 2)
        resumed = own.table(job["id"], "series")
    undisturbed = service.table(service.run("backtests", body)["id"], "series")
    undisturbed["mean"][0] = 123.0
    assert resumed == undisturbed
