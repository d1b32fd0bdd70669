"""Have the service refit a series every weekday night, and read the figures in the morning.

python examples/nightly.py URL create FILE            once: prints the dataset's and schedule's ids
python examples/nightly.py URL append DATASET FILE    each evening, with the day's download
python examples/nightly.py URL read SCHEDULE          each morning: fails unless the run was good
"""

import sys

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


def append(service: Client, dataset_id: str, file: str) -> None:
    """Rows that are already there are skipped. A changed one is refused, for a person to see."""
    info = service.dataset(dataset_id).append(file).info
    print(f"{info['changes']['added']} new rows, up to {info['last_date']}")


def read(service: Client, schedule_id: str) -> None:
    """`latest` is the last good run, which is not last night's if that one failed."""
    latest = service.schedule(schedule_id).latest()
    if latest.forecast is None:
        sys.exit("No run has succeeded yet.")
    show_risk(latest.forecast)
    if not latest.current:  # a warning has said why
        sys.exit("These figures are not up to date.")


if __name__ == "__main__":
    commands = {"create": create, "append": append, "read": read}
    if len(sys.argv) < 4 or sys.argv[2] not in commands:
        sys.exit(__doc__)
    try:
        with Client(sys.argv[1]) as service:
            commands[sys.argv[2]](service, *sys.argv[3:])
    except ServiceError as error:
        sys.exit(str(error))
