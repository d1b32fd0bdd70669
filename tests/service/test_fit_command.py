import json
import re
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from tests import sp500
from tests.command import invoke
from tests.price_files import lines, weekdays
from tests.running import COMMAND, environment, free_port, is_alive, until

RETURNS = sp500.RETURNS[2000:2700]
QUICK = ("--family", "haas", "--method", "ml", "--seed", 1)
ENDLESS = {"model": {"family": "haas"}, "method": {"min_ess": 1e5}, "labels": {"test": "ctrl-c"}}


@pytest.fixture
def folder(tmp_path):
    prices = 100 * np.exp(np.append(0, RETURNS).cumsum() / 100)
    for name, header in (("prices.csv", "Date;Close;[red]x"), ("two.csv", "Date;A;B")):
        (tmp_path / name).write_bytes(
            lines("{d:%d.%m.%Y};{p};{d.day}", header, weekdays(701), prices)
        )
    (tmp_path / "endless.json").write_text(json.dumps(ENDLESS))
    (tmp_path / "short.json").write_text(json.dumps({"method": {"draws": 8, "warmup": 0}}))
    (tmp_path / "typo.json").write_text(json.dumps({"model": {"regime": 2}}))
    return tmp_path


@pytest.fixture
def fit(service, folder):
    return lambda *flags, **more: invoke(folder, "fit", *flags, "--url", service.url, **more)


def newest(service, **query):
    return service.job(service.get("/v1/jobs", params=query).json()["items"][0]["id"])


def test_the_answer_has_parameters_regimes_and_risk(fit, service, folder):
    done = fit("prices.csv", *QUICK, "--level", 0.95, "--horizon", 5, "--report", "page.html")
    assert done.returncode == 0, done.stderr
    assert "701 prices from column 'Close'" in done.stderr
    forecast = newest(service, kind="forecast")["result"]
    for name, summary in service.job(forecast["fit"])["result"]["parameters"].items():
        shown = re.search(rf"^{re.escape(name)} +(\S+)", done.stdout, re.MULTILINE)[1]
        assert float(shown) == pytest.approx(summary["estimate"], rel=1e-3)
    assert re.search(r"Regime 2 \([a-z ]+\) +[\d.]+% +[\d.]+ days", done.stdout)
    (risk,) = forecast["steps"][-1]["cumulative"]["risk"]
    assert re.search(rf"5 days +\S+ +{risk['var']:#.3g}% +{risk['es']:#.3g}%", done.stdout)
    assert f"{risk['var']:#.3g}%" in (folder / "page.html").read_text(encoding="utf-8")


def test_json_is_the_job_alone_and_flags_override_the_request(fit, service, folder):
    request = {"model": {"regimes": 3, "fixed": {"mu": 0}}, "data": {"returns": [1], "last": 300}}
    (folder / "request.json").write_text(json.dumps(request))
    flags = ("--request", "request.json", "--regimes", 1, "--json", *QUICK)
    job = json.loads(fit("-", *flags, input=(folder / "prices.csv").read_text()).stdout)
    assert job == service.job(job["id"])
    result = job["result"]
    assert (result["observations"], list(result["parameters"])) == (
        300,
        ["omega[1]", "alpha1[1]", "beta1[1]"],
    )


def test_a_regressor_keeps_its_name_and_needs_a_future(fit):
    flags = ("prices.csv", *QUICK, "--regimes", 1, "--regressor", "Open")
    assert "'Open' is missing. The data have: [red]x." in fit(*flags).stderr
    flags = ("two.csv", "--column", "A", *flags[1:-1], "B")
    assert "--future B=VALUE" in fit(*flags).stderr
    assert "VaR 99%" in fit(*flags, "--future", "B=15").stdout


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["absent.csv"], "cannot read absent.csv"),
        (["two.csv"], "Set --column to one of: 'A', 'B'"),
        (["prices.csv", "--family", "hass"], "--family: "),
        (["prices.csv", "--last", 5], "too few"),
        (["prices.csv", "--level", 99], "--level: "),
        (["prices.csv", "--request", "typo.json"], "/model/regime: "),
        (["prices.csv", "--report", "nowhere/page.html"], "cannot write"),
        (["prices.csv", "--report", "prices.csv"], "overwrite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_exits_with_2_and_leaves_nothing(fit, service, flags, words):
    before = [
        service.get(f"/v1/{things}?limit=1").json()["items"] for things in ("jobs", "datasets")
    ]
    done = fit(*flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
    after = [
        service.get(f"/v1/{things}?limit=1").json()["items"] for things in ("jobs", "datasets")
    ]
    assert [[item["id"] for item in items] for items in after] == [
        [item["id"] for item in items] for items in before
    ]


def test_a_fit_that_did_not_converge_exits_with_3(fit):
    done = fit("prices.csv", "--family", "haas", "--request", "short.json", "--horizon", 0)
    assert (done.returncode, "NOT CONVERGED" in done.stdout) == (3, True)


def test_a_service_that_is_not_there_exits_with_1(folder):
    done = invoke(folder, "fit", "prices.csv", "--url", f"http://127.0.0.1:{free_port()}")
    assert (done.returncode, "cannot reach" in done.stderr) == (1, True)


def interrupt(folder, *flags):
    """Ctrl-C once the fit is under way. Returns the exit code, and the processes it had started."""
    command = [COMMAND, "fit", "prices.csv", "--request", "endless.json", *flags]
    env = environment({"TMPDIR": folder, "REGIMEVOL_WORKERS": 1})
    with subprocess.Popen(
        command, cwd=folder, env=env, stderr=subprocess.PIPE, text=True
    ) as running:
        assert any(line.startswith("Fitting") and "waiting" not in line for line in running.stderr)
        started = psutil.Process(running.pid).children(recursive=True)
        running.send_signal(signal.SIGINT)
        assert "Traceback" not in running.stderr.read()
    return running.returncode, started


def test_ctrl_c_cancels_the_job(service, folder):
    assert interrupt(folder, "--url", service.url) == (130, [])
    assert newest(service, label="test:ctrl-c")["status"] == "cancelled"


@pytest.mark.usefixtures("service")  # which has compiled the kernels
def test_ctrl_c_leaves_nothing_of_its_own_service(folder):
    code, started = interrupt(folder)
    assert (code, len(started) > 2) == (130, True)
    until(lambda: not any(map(is_alive, started)), 5)
    assert list(folder.glob("regimevol-*")) == []


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "service.cli", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--report" in done.stdout
    assert not re.search(r"\| +(numpy|httpx|sqlalchemy|fastapi)$", done.stderr, re.MULTILINE)
