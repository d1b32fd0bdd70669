"""Records what later versions must honour: `make release-fixtures`.

A folder for each released version holds its OpenAPI document, a database that it wrote, and the
answers that it gave from that database.
"""

import gzip
import hashlib
import json
import sqlite3
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from service.jobs.kinds import examples
from tests import books
from tests.running import Service, regimevol, until

FOLDER = Path(__file__).parent
TOKEN = "the-token-of-the-recorded-key"
DATA = {name: values[-150:] for name, values in examples.DATED.items()}
ML = {"type": "ml"}
GARCH = {"family": "haas", "regimes": 1}


def pack(path, content):
    path.write_bytes(gzip.compress(content, mtime=0))


def unpack(path):
    return gzip.decompress(path.read_bytes())


def fill(service):
    """One of everything. Returns the addresses of what is not a job."""
    first = {name: values[:-5] for name, values in DATA.items()}
    dataset = service.post("/v1/datasets?name=S%26P", json=first).json()["id"]
    service.post(f"/v1/datasets/{dataset}/rows", json=DATA).raise_for_status()
    data = {"data": {"dataset": dataset}, "seed": 1}
    short = {"draws": 25, "chains": 2}
    fit = service.run("fits", {**data, "model": {"family": "path_dependent"}, "method": short})
    service.run("forecasts", {"fit": fit["id"], "labels": {"desk": "fx"}})
    service.run("filters", {**data, **examples.BAUWENS})
    service.run("simulations", {"fit": fit["id"], "length": 10})
    service.run("backtests", {**data, "model": GARCH, "window": 130})
    service.run("comparisons", {**data, "models": [GARCH, {"family": "gray"}], "method": ML})
    endless = {**data, "model": GARCH, "method": {"draws": 10, "warmup": 500_000}}
    service.wait(service.submit("fits", {**endless, "deadline_seconds": 0.01})["id"])
    batch = service.submit("batches", {"requests": [{"kind": "fit", "request": endless}]})["id"]
    service.post(f"/v1/batches/{batch}/cancel")
    refit = {**data, "model": GARCH, "method": ML}
    timetable = {"cron": "0 18 * * *", "fit": refit, "forecast": {}, "paused": True}
    schedule = service.post("/v1/schedules", json=timetable).headers["location"]
    service.post(f"{schedule}/run")
    until(lambda: service.get(f"{schedule}/latest").json()["run"])
    datasets = [f"/v1/datasets/{dataset}{part}" for part in ("", "/series")]
    others = [f"/v1/batches/{batch}", schedule, f"{schedule}/latest", f"{schedule}/jobs"]
    return [*datasets, *others, *fill_portfolios(service)]


def fill_portfolios(service):
    """A book with the recommended model, whose second run is an update of its first."""
    prices, symbols = books.prices_of(books.garch_returns(121, 2, 1)), ["AA", "BB"]
    dataset = books.upload(service, prices[:-1], symbols)
    data, desks = {"data": {"dataset": dataset}, "seed": 1}, {"desk": {"AA": 2e6, "BB": -1e6}}
    timetable = {
        "cron": "0 18 * * *",
        "portfolio_fit": data,
        "portfolio_forecast": {"portfolios": desks, "paths": 1000, "seed": 1},
        "paused": True,
        "keep_runs": 1,
    }
    schedule = service.post("/v1/schedules", json=timetable).headers["location"]

    def run():
        fit = service.post(f"{schedule}/run").json()["id"]
        until(lambda: (service.get(f"{schedule}/latest").json()["run"] or {}).get("fit") == fit)

    run()
    row = books.wide_csv(prices[-1:], symbols, first=len(prices) - 1)
    service.post(f"/v1/datasets/{dataset}/rows", content=row).raise_for_status()
    run()
    backtest = {**data, "model": GARCH, "window": 110, "portfolios": desks}
    service.run("portfolio-backtests", backtest)
    return [f"/v1/datasets/{dataset}", f"/v1/datasets/{dataset}/series?symbol=BB", schedule]


def answers(service, addresses):
    parts = ("", "/request", "/draws", "/series", "/paths")
    addresses += [f"/v1/jobs/{job['id']}{part}" for job in service.listed() for part in parts]
    responses = {address: service.get(address) for address in addresses}
    return {address: r.json() for address, r in responses.items() if r.is_success}


def compacted(path):
    """False while a killed process has not yet let go of the file."""
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        try:
            db.executescript("DELETE FROM workers; PRAGMA journal_mode = DELETE; VACUUM")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            return False
    return True


def main():
    target = FOLDER / version("regimevol")
    target.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data" / "regimevol.db"
        regimevol("keys", "create", "recorded", "--data-dir", path.parent, check=True)
        with closing(sqlite3.connect(path)) as db, db:
            db.execute(
                "UPDATE keys SET token_hash = ?", [hashlib.sha256(TOKEN.encode()).hexdigest()]
            )
        with Service(folder, token=TOKEN) as service:
            document = service.get("/openapi.json").json()
            recorded = answers(service, fill(service))
            # An upgrade finds jobs in the queue. With the workers frozen, this one stays there.
            for process in service.process.named("worker.main"):
                process.suspend()
            service.submit("fits", {"data": DATA, "model": GARCH, "method": ML})
            service.process.kill()
        until(lambda: compacted(path))
        pack(target / "regimevol.db.gz", path.read_bytes())
    pack(target / "answers.json.gz", json.dumps(recorded).encode())
    for operations in document["paths"].values():
        for operation in operations.values():
            for content in operation.get("requestBody", {}).get("content", {}).values():
                content.pop("examples", None)
    (target / "openapi.json").write_text(json.dumps(document, indent=1) + "\n")
    print(f"Recorded {len(recorded)} answers in {target}")


if __name__ == "__main__":
    main()
