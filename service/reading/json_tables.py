"""JSON to grids: records, columns, pandas' orientations and vendors' envelopes around them."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from core.errors import WarningMessage
from service.reading.date_spellings import is_date
from service.reading.grid import Grid, check_size, grid_of_values
from service.reading.options import FileError, listed, quote
from service.schemas.series import Kind

_DEEPEST = 8
_OF_ROWS = ("dates", "regressors")
_OF_JOBS = ("start", "end", "last", "symbol", "confirm_returns")  # these mean nothing in an upload
_KINDS: tuple[Kind, ...] = ("prices", "returns", "levels")


def read_json(text: str) -> list[Grid]:
    check_size(max(text.count("[") + text.count("{"), text.count(",") // 10), 1)
    try:
        document = _load(text)
    except json.JSONDecodeError as error:
        raise FileError(
            f"The file starts as JSON but is broken at line {error.lineno}, column {error.colno}: "
            f"{error.msg}. Correct it, or download it again."
        ) from None
    except RecursionError:
        raise FileError(
            "The JSON is nested too deeply for a table. Send rows or columns."
        ) from None
    lists: dict[str, list[Any]] = {}
    try:
        grids = list(_tables(document, "", lists, 0))
        grids += [_from_lists(lists)] if lists else []
    except UnicodeEncodeError:
        raise FileError("The JSON holds half of a surrogate pair, which is not text.") from None
    kind = _declared_kind(document)
    warnings = _ignored_fields(document) if kind else ()
    return [replace(g, facts={"format": "json"}, declares=kind, warnings=warnings) for g in grids]


def _ignored_fields(document: dict[str, Any]) -> tuple[WarningMessage, ...]:
    fields = [name for name in _OF_JOBS if name in document.get("data", document)]
    fields += [name for name in document if name != "data"] if "data" in document else []
    message = f"Only the rows of an upload are stored, so these were ignored: {listed(fields)}."
    return (WarningMessage("ignored_parameter", message),) if fields else ()


def _declared_kind(document: Any) -> Kind | None:
    """A request's `data` says what it holds, whatever its regressors are called."""
    data = document.get("data", document) if isinstance(document, dict) else None
    if not isinstance(data, dict) or not data.keys() <= {*_KINDS, *_OF_ROWS, *_OF_JOBS}:
        return None
    kinds = [kind for kind in _KINDS if data.get(kind)]
    flat = len(kinds) == 1 and isinstance(data[kinds[0]], list)
    return kinds[0] if flat and not _is_nested(data[kinds[0]][0]) else None


def _load(text: str) -> Any:
    decoder = json.JSONDecoder(object_pairs_hook=_object, parse_int=float)
    try:
        return decoder.decode(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [decoder.decode(line) for line in text.split("\n") if line.strip()]  # JSON Lines


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        for key, value in pairs:
            if members[key] != value:
                raise FileError(f"The JSON gives two values for {quote(key)}. Keep one of them.")
    return members


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _is_indexed(node: Any) -> bool:
    """Whether an object's keys are dates or row numbers rather than names."""
    if not isinstance(node, dict) or not node:
        return False
    return all(key.lstrip("-").isdigit() or is_date(key) for key in list(node)[:20])


def _tables(node: Any, name: str, lists: dict[str, list[Any]], depth: int) -> Iterator[Grid]:
    """Yield each table below `node`. Flat lists are gathered in `lists`, as columns of one more."""
    if depth > _DEEPEST or not node or not _is_nested(node):
        return
    if isinstance(node, list):
        yield from _list_tables(node, name, lists, depth)
    elif _is_indexed(node):
        rows = [{"index": key, **_fields(value, name)} for key, value in node.items()]
        yield _from_records(rows, name)
    elif all(_is_indexed(v) and not _is_nested(next(iter(v.values()))) for v in node.values()):
        keys = list(dict.fromkeys(key for column in node.values() for key in column))
        check_size(len(keys), len(node))
        table = [[key, *(column.get(key) for column in node.values())] for key in keys]
        yield _headed(["index", *node], table, name)
    elif grid := _from_split(node, name):
        yield grid
    else:
        for key, value in node.items():
            yield from _tables(value, key, lists, depth + 1)


def _list_tables(node: list, name: str, lists: dict[str, list[Any]], depth: int) -> Iterator[Grid]:
    first = node[0]
    if not any(map(_is_nested, node)):
        lists[name if name not in lists else f"{name} {len(lists) + 1}"] = node
    elif all(isinstance(row, list) for row in node):
        yield grid_of_values(node, name=name, first_row=1)
    elif len(node) <= 2 and _wraps_a_table(node):
        for item in node:
            yield from _tables(item, name, lists, depth + 1)
    elif isinstance(first, dict):
        yield _from_records([_fields(row, name) for row in node], name)


def _wraps_a_table(items: list) -> bool:
    values = [v for item in items for v in (item.values() if isinstance(item, dict) else [item])]
    return any(isinstance(value, list) for value in values)


def _fields(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        return {name or "value": value}
    if not any(map(_is_nested, value.values())):
        return value
    flat = {key: inner for key, inner in value.items() if not _is_nested(inner)}
    for key, inner in value.items():
        if isinstance(inner, dict):
            flat |= {f"{key} {k}": v for k, v in inner.items() if not _is_nested(v)}
    return flat


def _from_records(records: list[dict[str, Any]], name: str) -> Grid:
    names = list(dict.fromkeys(key for record in records for key in record))
    check_size(len(records), len(names))
    return _headed(names, [list(map(record.get, names)) for record in records], name)


def _from_split(node: dict[str, Any], name: str) -> Grid | None:
    """Names beside rows, as pandas and Nasdaq Data Link write them."""
    names, rows, index = (
        node.get("columns") or node.get("column_names"),
        node.get("data"),
        node.get("index"),
    )
    if not isinstance(names, list) or not isinstance(rows, list):
        return None
    if not all(isinstance(row, list) for row in rows):
        return None
    if isinstance(index, list) and len(index) == len(rows):
        names, rows = ["index", *names], [[i, *row] for i, row in zip(index, rows, strict=True)]
    return _headed(names, rows, name)


def _from_lists(lists: dict[str, list[Any]]) -> Grid:
    # Lists of words are a vendor's notes, unless they are as long as the data.
    height = max(map(len, lists.values()))
    data = {name: v for name, v in lists.items() if len(v) == height or _holds_data(v)}
    if any(len(values) != height for values in data.values()):
        lengths = ", ".join(f"{quote(name)} has {len(v)}" for name, v in list(data.items())[:10])
        raise FileError(f"The JSON's lists differ in length: {lengths}. Give one entry a row.")
    return _headed(list(data), list(zip(*data.values(), strict=True)), "")


def _holds_data(values: list[Any]) -> bool:
    return any(isinstance(v, float) or (isinstance(v, str) and is_date(v)) for v in values[:20])


def _headed(names: list[Any], rows: list, name: str) -> Grid:
    return grid_of_values([names, *rows], name=name, first_row=0, headed=True)
