"""From a portfolio request's `data` to the series of its assets, and their common calendar."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from core.arrays import Ints
from core.errors import InputError
from service.datasets.choosing import choose_symbol
from service.jobs.base import Scope
from service.jobs.inputs.packing import pack, unpack
from service.jobs.inputs.series import Days, Series, find_dataset
from service.schemas.model import ModelSpec
from service.schemas.portfolio import PanelSpec
from service.schemas.problems import Path
from service.schemas.series import Panel
from service.settings import Settings
from service.store import datasets

PANEL = "panel"  # the name of a job's own copy of its series, among its inputs


def resolve_panel(
    spec: PanelSpec, scope: Scope, default: Collection[str] | None = None
) -> tuple[PanelSpec, Panel]:
    """The request's data with its version and symbols pinned, and those series as stored.

    Where the request lists no symbols, they are all of the dataset's, or those among `default`.
    """
    row, stored = find_dataset(spec.dataset, spec.version, scope)
    if not (known := datasets.symbols(row)):
        message = "The dataset holds one series without a symbol. Upload the file with `symbols=*`."
        raise InputError(("data", "dataset"), message)
    for index, symbol in enumerate(spec.symbols or ()):
        check_symbol(symbol, stored, ("data", "symbols", index))
    symbols = spec.symbols or [x for x in known if default is None or x in default]
    if len(symbols) > (limit := scope.settings.max_assets):
        raise InputError(
            ("data", "symbols"),
            f"There are {len(symbols)} series, and the limit is {limit} assets "
            "(REGIMEVOL_MAX_ASSETS). List fewer here.",
        )
    panel = {symbol: stored[symbol] for symbol in symbols}
    if len({len(series) for series in panel.values() if series.dates is None}) > 1:
        message = "The series have no dates and differ in length. Upload them with their dates."
        raise InputError(("data", "dataset"), message)
    return spec.model_copy(update={"version": row.version, "symbols": symbols or None}), panel


def check_symbol(symbol: str, known: Collection[str], path: Path, holder: str = "dataset") -> None:
    if symbol not in known:
        try:
            choose_symbol(list(known), symbol)
        except InputError as error:
            raise InputError(path, str(error).replace("The dataset", f"The {holder}", 1)) from None


def check_positions(
    portfolios: Mapping[str, Mapping[str, float]], known: Collection[str], holder: str
) -> None:
    """`holder` names what has the `known` symbols."""
    for name, positions in portfolios.items():
        for symbol in positions:
            check_symbol(symbol, known, ("portfolios", name, symbol), holder)


def refuse_regressors(model: ModelSpec) -> None:
    for part in ("mean", "variance", "transitions"):
        if getattr(model, part).regressors:
            raise InputError(
                ("model", part, "regressors"),
                "A portfolio's model cannot have regressors, as their next values are not known. "
                "Remove them.",
            )


def most_paths(assets: int, horizon: int, settings: Settings) -> int:
    """Scenarios are kept in single precision and without their days, so more of them fit."""
    return min(4 * settings.max_cells // assets, settings.max_cells // horizon)


def check_paths(paths: int | None, assets: int, horizon: int, settings: Settings) -> None:
    if paths and paths > (most := most_paths(assets, horizon, settings)):
        raise InputError(
            ("paths",),
            f"The limit for {assets} assets and this horizon is {most} paths "
            "(REGIMEVOL_MAX_CELLS). Ask for fewer.",
        )


def calendar(dates: Sequence[Days | None], lengths: Sequence[int]) -> tuple[Days, list[Ints]]:
    """The days that any series has, and the places of each series' days among them.

    Series without dates end together, and their days are NaT.
    """
    if dated := [days for days in dates if days is not None]:
        union = np.unique(np.concatenate(dated))
        return union, [np.searchsorted(union, days) for days in dated]
    count = max(lengths)
    undated = np.full(count, np.datetime64("NaT", "D"))
    return undated, [np.arange(count - length, count) for length in lengths]


def panel_to_bytes(series: Mapping[str, Series]) -> bytes:
    parts = (np.frombuffer(one.to_bytes(), np.uint8) for one in series.values())
    return pack({"symbols": list(series)}, *parts, compress=False)


def panel_from_bytes(content: bytes) -> dict[str, Series]:
    head, parts = unpack(content)
    pairs = zip(head["symbols"], parts, strict=True)
    return {symbol: Series.from_bytes(part.tobytes()) for symbol, part in pairs}
