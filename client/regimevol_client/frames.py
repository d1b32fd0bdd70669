"""Tables as pandas data frames, or as `{column: [values]}` where pandas is not installed."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Frame = Any


def frame(columns: Mapping[str, list[Any]], index: Sequence[str] = ()) -> Frame:
    """`index` names the columns that identify a row. A `date` among them may be all null."""
    try:
        import pandas
    except ImportError:
        return dict(columns)
    table = pandas.DataFrame(columns)
    empty = [name for name, values in columns.items() if all(x is None for x in values)]
    table = table.astype(dict.fromkeys(empty, float))
    if "date" in index and "date" in empty:
        table = table.drop(columns="date")
    elif "date" in index and "date" in table:
        table["date"] = pandas.to_datetime(table["date"])
    keys = [name for name in index if name in table]
    return table.set_index(keys) if keys else table


def frame_of_rows(rows: Iterable[Mapping[str, Any]], index: Sequence[str]) -> Frame:
    rows = list(rows)
    names = dict.fromkeys(name for row in rows for name in row)
    return frame({name: [row.get(name) for row in rows] for name in names}, index)
