"""Have the service refit a series or a book each weekday night, and read it in the morning.

python examples/nightly.py URL create FILE            once: prints the dataset's and schedule's ids
python examples/nightly.py URL book FILE DESKS        or this, for many series and desks in JSON
python examples/nightly.py URL append DATASET FILE    each evening, with the day's download
python examples/nightly.py URL read SCHEDULE          each morning: fails unless the run was good
"""

import json
import sys
from pathlib import Path

from client import MODEL, show_risk
from regimevol_client import Client, ServiceError


def create(service: Client, file: str) -> None:
    dataset = service.upload(file)
    schedule = service.create_schedule(
        "30 22 * * MON-FRI",
        timezone="America/New_York",
        fit={"data": dataset, "last": 1000, "model": MODEL},
        forecast={"horizon": 10, "levels": [0.99, 0.975]},
    )
    schedule.start()  # do not wait for tonight
    print(dataset.id, schedule.id)


def book(service: Client, file: str, desks: str) -> None:
    """`desks` is a file such as {"hedged": {"AA": 1000000, "BB": -1000000}}."""
    portfolios = json.loads(Path(desks).read_text(encoding="utf-8"))
    dataset = service.upload(file, symbols="*")
    schedule = service.create_schedule(
        "30 22 * * MON-FRI",
        timezone="America/New_York",
        portfolio_fit={"data": dataset, "last": 1500},
        portfolio_forecast={"horizon": 10, "portfolios": portfolios},
        keep_runs=10,
    )
    schedule.start()
    print(dataset.id, schedule.id)


def append(service: Client, dataset_id: str, file: str) -> None:
    """Rows that are already there are skipped. A changed one is refused, for a person to see."""
    info = service.dataset(dataset_id).append(file).info
    print(f"{info['changes']['added']} new rows, up to {info['last_date']}")


def read(service: Client, schedule_id: str) -> None:
    """`latest` is the last good run, which is not last night's if that one failed."""
    latest = service.schedule(schedule_id).latest()
    if latest.forecast is None:
        sys.exit("No run has succeeded yet.")
    if latest.forecast.kind == "portfolio_forecast":
        show_desks(latest.forecast.result)
    else:
        show_risk(latest.forecast)
    if not latest.current:  # a warning has said why
        sys.exit("These figures are not up to date.")


def show_desks(result: dict) -> None:
    for name, desk in result["portfolios"].items():
        for risk in desk["risk"]:
            period = f"{name}, {result['horizon']} days after {result['origin']}"
            print(f"{period}, at {risk['level']}: VaR {risk['var']:,.0f}, ES {risk['es']:,.0f}")
    unsound = [name for name, desk in result["portfolios"].items() if not desk["converged"]]
    if unsound := unsound + [refused["portfolio"] for refused in result["refused"]]:
        sys.exit(f"These desks have no sound figures: {', '.join(unsound)}")


if __name__ == "__main__":
    commands = {"create": create, "book": book, "append": append, "read": read}
    if len(sys.argv) < 4 or sys.argv[2] not in commands:
        sys.exit(__doc__)
    try:
        with Client(sys.argv[1]) as service:
            commands[sys.argv[2]](service, *sys.argv[3:])
    except ServiceError as error:
        sys.exit(str(error))
