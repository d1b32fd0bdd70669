"""Results, waiting, retries and the private service."""

import html
import http.server
import os
import signal
import subprocess
import sys
import threading
import warnings
from contextlib import contextmanager

import arviz_stats
import httpx
import pandas as pd
import psutil
import pytest

from regimevol_client import Client, JobFailed, ServiceError, ServiceWarning, Unreachable
from tests import sp500
from tests.running import environment, free_port, is_alive, until

RETURNS = pd.Series(sp500.RETURNS, pd.DatetimeIndex(sp500.DATES))[-600:]
MODEL = {"family": "haas", "regimes": 1}
QUICK = {"model": MODEL, "method": {"type": "ml"}}
ENDLESS = {"model": {"family": "haas"}, "method": {"min_ess": 1e5}}
pytestmark = pytest.mark.filterwarnings("ignore::regimevol_client.ServiceWarning")


@pytest.fixture(scope="module")
def fit(client):
    return client.fit(RETURNS[:-5], model=MODEL, seed=1)


def test_frames_hold_the_api_s_figures(fit, service):
    assert fit.result == service.job(fit.id)["result"]
    assert fit.draws.mean().to_dict() == pytest.approx(fit.parameters["estimate"].to_dict())
    omega = fit.draws["omega[1]"]
    assert fit.parameters.loc["omega[1]", "97.5%"] == pytest.approx(omega.quantile(0.975))
    assert list(fit.series.index) == list(RETURNS.index[:-5])
    forecast = fit.forecast(RETURNS, horizon=3, levels=[0.99])
    (risk,) = forecast.result["steps"][2]["cumulative"]["risk"]
    assert (forecast.result["origin"], forecast.risk.loc[(3, 0.99), "es"]) == (
        "2018-12-31",
        risk["es"],
    )


def test_arviz_finds_the_service_s_effective_sizes(fit):
    found = arviz_stats.ess(fit.to_arviz())
    for name, summary in fit.result["parameters"].items():
        assert float(found[name]) == pytest.approx(summary["ess_bulk"], rel=0.01)


def test_a_notebook_shows_the_report(fit, tmp_path):
    page = fit.report(tmp_path / "fit.html")
    assert "<svg" in page and (tmp_path / "fit.html").read_text(encoding="utf-8") == page
    assert html.unescape(fit._repr_html_().split('srcdoc="')[1].split('"')[0]) == page


def test_the_other_kinds_of_job(client, fit):
    simulation = fit.simulate(length=4, paths=2)
    assert (len(simulation.paths), simulation._repr_html_()) == (8, None)
    assert len(client.backtest(RETURNS, window=500, refit_every=100, **QUICK).series) == 100
    models = [MODEL, MODEL | {"distribution": "student"}]
    ranking = client.compare(RETURNS, models=models, method={"type": "ml"}).ranking
    assert list(ranking.index) == [1, 0] and ranking["bic"].is_monotonic_increasing
    assert "nu[1]" in client.job(ranking["fit"][1]).parameters.index
    known = {"mu": 0, "omega": 0.05, "alpha1": 0.1, "beta1": 0.85}
    assert client.stationarity(model=MODEL, parameters=known)["variance"] == pytest.approx(1)
    jobs = client.batch(("fit", {"data": RETURNS[:days], **QUICK}) for days in (300, 400))
    assert [job.result["observations"] for job in jobs] == [300, 400]


def test_longer_data_are_of_the_fit_s_own_kind(client):
    prices = (1 + RETURNS / 100).cumprod()
    fit = client.fit(prices[:-1], kind="prices", **QUICK)
    assert fit.forecast(prices).result["observations"] == 599


def test_a_schedule(client):
    dataset = client.upload(RETURNS[:-1])
    schedule = client.create_schedule(
        "0 0 1 1 *", fit={"data": dataset, **QUICK}, forecast={"horizon": 2}
    )
    assert schedule.latest().fit is None
    assert schedule.run().forecast.result["origin"] == "2018-12-28"
    dataset.append(RETURNS)
    with pytest.warns(ServiceWarning, match="behind"):
        assert not client.schedule(schedule.id).latest().current
    latest = schedule.run()
    assert (latest.current, latest.fit.result["last_date"]) == (True, "2018-12-31")
    assert [job.kind for job in schedule.jobs()] == ["forecast", "fit"] * 2
    assert schedule.change(paused=True).info["next_run_at"] is None
    schedule.delete()
    assert schedule.id not in [other.id for other in client.schedules()]


def test_warnings_are_raised_once_at_the_caller_s_line(client):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = client.fit(RETURNS, model=MODEL, method={"draws": 8, "warmup": 0})
        assert "NOT CONVERGED" in repr(fit.wait())
    assert [w.message.code for w in caught] == list(dict.fromkeys(w["code"] for w in fit.warnings))
    assert {w.filename for w in caught} == {__file__}


def test_ctrl_c_cancels_only_the_client_s_own_job(client, capsys):
    def ctrl_c(_):
        signal.raise_signal(signal.SIGINT)

    job = client.fit(RETURNS, wait=False, **ENDLESS)
    with pytest.raises(TimeoutError):
        job.wait(0.05, progress=True)
    assert "\rfit [" in capsys.readouterr().err
    for handle, ended in ((client.job(job.id), False), (job, True)):
        with pytest.raises(KeyboardInterrupt):
            handle.wait(progress=ctrl_c)
        assert (client.job(job.id).status == "cancelled") == ended
    with pytest.raises(JobFailed, match="the fit was cancelled"):
        job.wait()


@contextmanager
def proxy_that_loses_answers(url):
    """Each request reaches the service three times: a cut connection, a 503, and the answer."""
    seen = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def forward(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            answer = direct.request(
                self.command, self.path, content=body, headers=self.headers.items()
            )
            seen.append(self.path)
            if len(seen) % 3 != 1:
                self.send_response(503 if len(seen) % 3 else answer.status_code)
                self.end_headers()
                self.wfile.write(answer.content)

        do_GET = do_POST = do_DELETE = forward

    with (
        httpx.Client(base_url=url, trust_env=False, timeout=60) as direct,
        http.server.HTTPServer(("127.0.0.1", 0), Handler) as server,
    ):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def test_lost_answers_make_nothing_twice(client):
    with proxy_that_loses_answers(client.url) as url, Client(url) as flaky:
        dataset = flaky.upload(RETURNS, name="lost answers")
        fit = flaky.fit(dataset, labels={"test": "lost"}, **QUICK)
        assert [job.id for job in client.jobs(label="test:lost")] == [fit.id]
        assert [found.id for found in client.datasets("lost answers")] == [dataset.id]
        fit.delete()
    assert not list(client.jobs(label="test:lost"))


def test_a_key_of_one_s_own_finds_the_job_again(client):
    first, again = (client.fit(RETURNS.to_frame(), idempotency_key="k", **QUICK) for _ in "12")
    assert first.id == again.id


def test_errors_say_what_is_wrong(client):
    with pytest.raises(ServiceError, match="no job") as caught:
        client.job("absent")
    assert caught.value.status == 404
    with Client(f"127.0.0.1:{free_port()}") as other, pytest.raises(Unreachable, match="reach"):
        other.fit(RETURNS)
    with pytest.raises(Unreachable, match="closed"):
        other.fit(RETURNS)
    with pytest.raises(Unreachable, match="did not start"):
        Client.local(command=["false"])


WITHOUT_PANDAS = f"""
import sys
sys.modules["pandas"] = sys.modules["numpy"] = None
from regimevol_client import Client
service = Client.local(workers=1)
print(service.fit({RETURNS.tolist()}, **{QUICK}).parameters["parameter"], flush=True)
input()
"""


@pytest.mark.usefixtures("service")  # which has compiled the kernels
def test_a_private_service_serves_plain_python_and_ends_with_a_killed_owner(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    env = environment({"TMPDIR": tmp_path})
    with subprocess.Popen([sys.executable, "-c", WITHOUT_PANDAS], env=env, **pipes) as owner:
        assert b"'omega[1]'" in owner.stdout.readline()
        started = psutil.Process(owner.pid).children(recursive=True)
        owner.kill()
    until(lambda: not any(map(is_alive, started)), 30)
    assert len(started) > 2 and not [x for x in os.listdir(tmp_path) if x.startswith("regimevol")]
