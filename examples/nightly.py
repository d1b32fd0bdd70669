"""Have the service refit a series every weekday night, and read the figures in the morning.

python examples/nightly.py URL create FILE            once: prints the dataset's and schedule's ids
python examples/nightly.py URL append DATASET FILE    each evening, with the day's download
python examples/nightly.py URL read SCHEDULE          each morning: fails unless the run was good
"""

import sys
from pathlib import Path

from client import MODEL, Regimevol, show_risk, show_warnings


def create(service: Regimevol, file: str) -> None:
    dataset = service.call("POST", "/v1/datasets", content=Path(file).read_bytes())
    show_warnings(dataset)
    request = {
        "cron": "30 22 * * MON-FRI",
        "timezone": "America/New_York",
        "fit": {"data": {"dataset": dataset["id"], "last": 1000}, "model": MODEL},
        "forecast": {"horizon": 10, "levels": [0.99, 0.975]},
    }
    schedule = service.call("POST", "/v1/schedules", json=request)
    service.call("POST", f"/v1/schedules/{schedule['id']}/run")  # do not wait for tonight
    print(dataset["id"], schedule["id"])


def append(service: Regimevol, dataset_id: str, file: str) -> None:
    """Rows that are already there are skipped. A changed one is refused, for a person to see."""
    path = f"/v1/datasets/{dataset_id}/rows"
    dataset = service.call("POST", path, content=Path(file).read_bytes())
    show_warnings(dataset)
    print(f"{dataset['changes']['added']} new rows, up to {dataset['last_date']}")


def read(service: Regimevol, schedule_id: str) -> None:
    """`latest` is the last good run, which is not last night's if that one failed."""
    latest = service.call("GET", f"/v1/schedules/{schedule_id}/latest")
    if latest["forecast"] is None:
        sys.exit("No run has succeeded yet.")
    show_risk(latest["forecast"]["result"])
    show_warnings(latest["fit"]["result"])
    if reasons := [flag for flag in ("newest_run_failed", "stale", "behind") if latest[flag]]:
        sys.exit(f"These figures are not up to date: {', '.join(reasons)}.")


if __name__ == "__main__":
    commands = {"create": create, "append": append, "read": read}
    if len(sys.argv) < 4 or sys.argv[2] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[2]](Regimevol(sys.argv[1]), *sys.argv[3:])
