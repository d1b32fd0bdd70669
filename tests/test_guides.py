"""The examples in the user guides, and the programs in examples/, run as they are printed."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from service.reading.series import read_file
from tests.running import COMMAND, environment, until

ROOT = Path(__file__).parents[1]
SP500 = ROOT / "service/data/sp500.csv"
RETURNS = np.loadtxt(SP500, delimiter=",", skiprows=1, usecols=1)


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def run(command, folder, **env):
    path = f"{Path(COMMAND).parent}:{environment()['PATH']}"
    env = environment({"PATH": path, "no_proxy": "127.0.0.1", **env})
    return subprocess.run(
        list(map(str, command)), cwd=folder, env=env, capture_output=True, text=True
    )


def shell(script, folder, **env):
    done = run(["sh", "-ec", script], folder, **env)
    assert done.returncode == 0, done.stderr
    return done.stdout


def requests(service, name):
    ids = {"DATASET": service.post("/v1/datasets", content=SP500.read_bytes()).json()["id"]}
    jobs = []
    for route, body in re.findall(r"`POST /v1/(\w+)`\n\n```json\n(.*?)```", page(name), re.DOTALL):
        jobs.append(
            service.run(route, json.loads(re.sub("DATASET|FIT", lambda m: ids[m[0]], body)))
        )
        ids["FIT"] = jobs[-1]["id"]
    assert len(jobs) == len(blocks(name, "json"))
    return [job["result"] for job in jobs]


def test_files():
    (content,) = blocks("files", "csv")
    series = read_file(content.encode()).series
    assert series.values.tolist() == [1224.5, 1212, 1198.5]
    assert [str(series.dates[0]), str(series.dates[-1])] == ["2024-01-12", "2024-01-17"]


def test_datasets(service, tmp_path):
    printed = shell("".join(blocks("datasets", "sh")), tmp_path, URL=service.url)
    assert printed.startswith("date,return\n2024-01-03,0.99503")
    assert re.findall(r'"version":(\d)', printed) == ["2", "3"]


def test_command(service, tmp_path):
    shutil.copy(SP500, tmp_path)
    # The first starts its own service, as printed. The others save the time of that.
    first, rest = "".join(blocks("command", "sh")).split("\n", 1)
    printed = shell(
        f"{first}\n" + rest.replace("regimevol fit", f"regimevol fit --url {service.url}"), tmp_path
    )
    assert printed.count("VaR 99%") == 2
    assert "path-dependent GARCH(1,1)" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "fit.json").read_text())["result"]["first_date"] == "2015-01-02"


def test_choosing_a_model(service):
    comparison, backtest = requests(service, "choosing-a-model")
    assert (len(comparison["ranking"]), backtest["observations"]) == (3, 500)


def test_the_request_beside_arch_s_call_gives_its_estimates(service):
    switching, _, plain = requests(service, "from-msgarch-and-arch")
    assert switching["converged"]
    (call,) = blocks("from-msgarch-and-arch", "python")
    names = {"returns": RETURNS}
    exec(call, names)
    ours = plain["parameters"]
    for theirs, name in {
        "mu": "mu",
        "omega": "omega",
        "gamma[1]": "gamma1",
        "beta[1]": "beta1",
        "nu": "nu",
    }.items():
        error = names["result"].std_err[theirs]
        assert ours[f"{name}[1]"]["estimate"] == pytest.approx(
            names["result"].params[theirs], abs=0.1 * error
        )


def test_the_msgarch_call_runs(tmp_path):
    probe = ["Rscript", "-e", "library(MSGARCH)"]
    if not shutil.which("Rscript") or run(probe, tmp_path).returncode:
        pytest.skip("R's MSGARCH is not installed")
    setup = f"library(MSGARCH)\ny <- tail(read.csv('{SP500}')$return, 400)\n"
    (tmp_path / "call.R").write_text(setup + "".join(blocks("from-msgarch-and-arch", "r")))
    assert "$VaR" in shell("Rscript call.R", tmp_path)


def example(name, service, folder, *arguments):
    return run([sys.executable, ROOT / "examples" / name, service.url, *arguments], folder)


def test_the_client(service, tmp_path):
    done = example("client.py", service, tmp_path, SP500)
    assert done.returncode == 0, done.stderr
    assert re.search(r"p\[2,2\] .*\n10 days after 2018-12-31, at 0.99: VaR \d", done.stdout)


def test_the_nightly_schedule(service, tmp_path):
    (tmp_path / "yesterday.csv").write_text("".join(SP500.read_text().splitlines(True)[:-1]))
    created = example("nightly.py", service, tmp_path, "create", "yesterday.csv")
    dataset, schedule = created.stdout.split()
    path = f"/v1/schedules/{schedule}"

    def morning():
        until(lambda: service.get(path).json()["newest_run"]["finished_at"], 300, 0.2)
        return example("nightly.py", service, tmp_path, "read", schedule)

    assert "10 days after 2018-12-28" in morning().stdout
    assert "1 new rows" in example("nightly.py", service, tmp_path, "append", dataset, SP500).stdout
    service.post(f"{path}/run").raise_for_status()
    fresh = morning()
    assert (fresh.returncode, "10 days after 2018-12-31" in fresh.stdout) == (0, True)
    service.post(f"{path}/run").raise_for_status()  # a night without new rows
    assert "not up to date" in morning().stderr
    service.delete(path).raise_for_status()
