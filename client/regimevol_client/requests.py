"""From a call's keywords to the API's request, with its tables uploaded."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from regimevol_client.data import KINDS, inline, is_request_data, is_table
from regimevol_client.datasets import Dataset
from regimevol_client.errors import Json, Refused, ServiceError
from regimevol_client.values import plain, portfolios_of

if TYPE_CHECKING:
    from regimevol_client.client import Client

# These keywords say how a table is read, or are fields of `data`. All others are the request's.
_OF_READING = ("column", "date_order", "decimal", "date_column", "sheet", "encoding")
_OF_DATA = ("start", "end", "last", "symbol", "symbols", "dates", "regressors", "confirm_returns")


@contextmanager
def prepared(
    client: "Client", key: str | None = None
) -> Iterator[Callable[[str, Mapping[str, Any]], Json]]:
    """Yields a function of a job's kind and request. A refusal removes what it has uploaded."""
    uploaded: list[Dataset] = []

    def upload(data: Any, reading: Json) -> Dataset:
        # A job that is repeated by its key must name the same dataset.
        uploaded.append(client.upload(data, **reading, idempotency_key=key and f"{key}/data"))
        return uploaded[-1]

    try:
        yield lambda kind, request: _request(kind, dict(request), upload)
    except Refused as refusal:
        for dataset in uploaded if key is None else ():  # with a key, an earlier job may use it
            with suppress(ServiceError):
                dataset.delete()
        _advise(refusal)
        raise


def _request(job: str, request: Json, upload: Callable[[Any, Json], Dataset]) -> Json:
    request = {name: value for name, value in request.items() if value is not None}
    if "portfolios" in request:
        request["portfolios"] = portfolios_of(request["portfolios"])
    if "data" not in request:
        return request
    data, many = request.pop("data"), job.startswith("portfolio")
    # A simulation's regressors are those of the days that it draws.
    names = [name for name in _OF_DATA if (job, name) != ("simulation", "regressors")]
    fields = {name: request.pop(name) for name in names if name in request}
    if "symbols" in fields:
        symbols = plain(fields["symbols"])
        fields["symbols"] = list(map(str, [symbols] if isinstance(symbols, str) else symbols))
    if is_request_data(data):
        return request | {"data": inline({**data, **fields})}
    if (many and not isinstance(data, Dataset)) or is_table(data):
        names = ["kind", "symbol_column", *_OF_READING]
        reading = {name: request.pop(name) for name in names if name in request}
        # The service takes a symbol in any case, and the job must use the stored spelling.
        symbols = fields.pop("symbols", "*") if many else fields.pop("symbol", None)
        data = upload(data, reading | {"symbols": symbols})
    if isinstance(data, Dataset):
        if request.get("kind") == data.info["kind"]:
            del request["kind"]
        return request | {"data": {"dataset": data, **fields}}
    if (kind := request.pop("kind", "returns")) not in KINDS:
        raise ValueError(f"`kind` is one of {', '.join(KINDS)}, not {kind!r}.")
    return request | {"data": inline({kind: data, **fields})}


def _advise(refusal: Refused) -> None:
    """Adds how this client spells the remedy that the service names."""
    fault = refusal.errors[0]
    if fault["pointer"].startswith(("/data/returns", "/data/prices")) and "`" in fault["detail"]:
        refusal.add_note('Here, say what a series holds with kind="prices", "levels" or "returns".')
    elif fault["pointer"].startswith("/data/dates") and "repeated" in fault["detail"]:
        refusal.add_note("For intraday data, leave the dates out with `series.to_numpy()`.")
    elif fault.get("parameter") in ("column", "symbols"):
        refusal.add_note("`portfolio_fit` fits all the series of a table, and `symbol=` picks one.")
