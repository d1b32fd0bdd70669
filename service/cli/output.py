"""How `fit` and `risk` print. The answer goes to stdout, and all else to stderr."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import rich.box
import rich.table
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from regimevol_client import Dataset, Job
from service.cli.inputs import as_flags
from service.report.summaries import Cell, Table
from service.report.wording import Json, fixed, number

OUT, _ERR = Console(highlight=False), Console(stderr=True, highlight=False)
_DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def plain(text: str, style: str = "") -> Text:
    """A file's names are text: neither Rich's markup nor a terminal's escape codes."""
    return Text("".join(c if c.isprintable() else "?" for c in text), style)


def money(amount: float | None) -> str:
    """In whole units, unless it is so small that it needs decimals for three digits."""
    return fixed(amount, 0) if not amount or abs(amount) >= 100 else number(amount)


def note(text: str) -> None:
    _ERR.print(plain(text), soft_wrap=True)


def complain(code: int, *lines: str) -> int:
    for line in lines:
        note(f"regimevol: {line}")
    return code


@contextmanager
def progress(task: str) -> Iterator[Callable[[Json], None]]:
    """A bar on a terminal, and a line for each stage in a log."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    animated = _ERR.is_terminal
    with Progress(
        *columns, TimeElapsedColumn(), console=_ERR, transient=True, disable=not animated
    ) as bar:
        line, stages = bar.add_task(task, total=None), set()

        def show(job: Json) -> None:
            stage, fraction = job["progress"]["stage"], job["progress"]["fraction"]
            if job["status"] == "queued":
                stage = "waiting for a worker"
            total = None if job["status"] == "queued" else 1
            bar.update(line, description=f"{task}: {stage}", completed=fraction, total=total)
            if not animated and stage not in stages:
                stages.add(stage)
                note(f"{task}: {stage} ({fraction:.0%})")

        yield show


def show_reading(dataset: Json) -> None:
    read_as = dataset["read_as"]
    facts = [f"{read_as['rows']:,} {read_as['kind']} from column '{read_as['column']}'"]
    symbols = dataset.get("symbols", [])
    if len(symbols) > 1:
        facts = [f"{read_as['rows']:,} {read_as['kind']} of {len(symbols):,} series"]
    else:
        facts += [symbol for symbol in symbols if symbol != read_as["column"]]
    if dataset["first_date"]:
        facts.append(f"{dataset['first_date']} to {dataset['last_date']}")
    if read_as["date_order"]:
        facts.append(f"dates {_DATE_ORDERS[read_as['date_order']]}")
    note(f"{dataset['name']}: {', '.join(facts)}")


def show_table(title: str, table: Table) -> None:
    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, heading in enumerate(table.head):
        is_text = index < table.text_columns
        # A figure that is cut short would be a wrong figure.
        shown.add_column(
            heading, justify="left" if is_text else "right", overflow="fold", no_wrap=is_text
        )
    for row in table.rows:
        shown.add_row(*(plain(str(cell), "red" if isinstance(cell, Cell) else "") for cell in row))
    OUT.print(Text("\n") + plain(title, "bold"), shown, plain(table.note, "dim"), sep="\n")


def show_warnings(
    dataset: Dataset | None, fit: Job, forecast: Job | None, *, to_stderr: bool
) -> None:
    warnings = [*(dataset.warnings if dataset else ()), *fit.warnings]
    warnings += [w for w in (forecast.warnings if forecast else ()) if w["code"] != "not_converged"]
    show_messages([warning["message"] for warning in warnings], to_stderr=to_stderr)


def show_messages(warnings: list[str], *, to_stderr: bool) -> None:
    console = _ERR if to_stderr else OUT
    if warnings:
        console.print(Text("\nWarnings", "bold yellow"))
    # A fit repeats some of its file's warnings, and a forecast its fit's.
    for message in dict.fromkeys(warnings):
        console.print(plain(f"- {as_flags(message)}"), soft_wrap=True)
