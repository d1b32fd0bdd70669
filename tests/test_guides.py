"""The examples in the user guides, and the programs in examples/, run as they are printed."""

import json
import re
import shutil
import sys

import pytest

from core.model.recommended import recommended_model
from service.reading.series import read_file
from tests.books import garch_returns, prices_of, wide_csv
from tests.manual import (
    ADDRESS,
    ROOT,
    blocks,
    page,
    results,
    run,
    shell,
    upload_sp500,
    without_own_test,
)
from tests.running import until
from tests.sp500 import FILE as SP500
from tests.sp500 import RETURNS


@pytest.fixture(scope="module")
def stored(service):
    data = {"dataset": upload_sp500(service), "start": "2016-01-01", "end": "2017-12-31"}
    body = {"data": data, "model": {"family": "haas", "regimes": 1}, "method": {"type": "ml"}}
    return service.run("fits", body)["id"]


@pytest.mark.parametrize("name", without_own_test("json"))
def test_every_request_succeeds(service, stored, name):
    for result in results(service, name, FIT=stored):
        assert result.get("converged", True), result["warnings"]


def test_every_other_script_runs(service, tmp_path):
    """A page's blocks of one language run as one script, in a folder that holds sp500.csv."""
    shutil.copy(SP500, tmp_path)
    for language, command in (("sh", ["bash", "-euc"]), ("python", [sys.executable, "-c"])):
        for name in without_own_test(language):
            script = "".join(blocks(name, language)).replace(ADDRESS, service.url)
            done = run([*command, script], tmp_path, URL=service.url)
            assert done.returncode == 0, f"{name}: {done.stderr}"


def test_files():
    (content,) = blocks("files", "csv")
    series = read_file(content.encode()).series
    assert series.values.tolist() == [1224.5, 1212, 1198.5]
    assert [str(series.dates[0]), str(series.dates[-1])] == ["2024-01-12", "2024-01-17"]


def test_datasets(service, tmp_path):
    printed = shell("".join(blocks("datasets", "sh")), tmp_path, URL=service.url)
    assert printed.startswith("date,return\n2024-01-03,0.99503")
    assert re.findall(r'"version":(\d)', printed) == ["2", "3", "2"]


def test_command(service, tmp_path):
    shutil.copy(SP500, tmp_path)
    (tmp_path / "prices.csv").write_bytes(
        wide_csv(prices_of(garch_returns(300, 2, 1)), ["AA", "BB"])
    )
    # The first starts its own service, as printed. The others save the time of that.
    first, rest = "".join(blocks("command", "sh")).split("\n", 1)
    rest = re.sub(r"(?m)^regimevol \w+", rf"\g<0> --url {service.url}", rest)
    printed = shell(f"{first}\n{rest}", tmp_path, REGIMEVOL_WORKERS=1)
    assert "Risk after 2018-12-31" in printed and "Contributions to all desks" in printed
    assert "path-dependent GARCH(1,1)" in printed
    assert "hedged" in (tmp_path / "risk.html").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "fit.json").read_text())["result"]["first_date"] == "2017-01-03"


def test_choosing_a_model(service, tmp_path):
    (request,) = blocks("choosing-a-model", "json")
    assert json.loads(request)["model"] == recommended_model()
    (script,) = blocks("choosing-a-model", "python")
    done = run([sys.executable, "-c", script], tmp_path, URL=service.url)
    assert done.returncode == 0, done.stderr
    assert "from {} to {}.".format(*done.stdout.split()) in page("choosing-a-model")


def test_the_request_beside_arch_s_call_gives_its_estimates(service):
    switching, _, plain = results(service, "from-msgarch-and-arch")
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


def test_the_nightly_book(service, tmp_path):
    (tmp_path / "book.csv").write_bytes(wide_csv(prices_of(garch_returns(120, 2, 1)), ["AA", "BB"]))
    (tmp_path / "desks.json").write_text('{"hedged": {"AA": 1000000, "BB": -1000000}}')
    created = example("nightly.py", service, tmp_path, "book", "book.csv", "desks.json")
    path = f"/v1/schedules/{created.stdout.split()[1]}"
    until(lambda: service.get(path).json()["newest_run"]["finished_at"], 300, 0.2)
    read = example("nightly.py", service, tmp_path, "read", created.stdout.split()[1])
    assert (read.returncode, read.stdout[:32]) == (0, "hedged, 10 days after 2015-06-18")
    service.delete(path).raise_for_status()
