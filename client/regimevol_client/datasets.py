"""Series that the service keeps, one or many, and extends as new days arrive."""

from typing import TYPE_CHECKING, Any, Self

from regimevol_client.connection import Connection, path_of
from regimevol_client.data import as_upload
from regimevol_client.errors import Json, warn
from regimevol_client.frames import Frame, frame
from regimevol_client.values import Stored, plain

if TYPE_CHECKING:
    from regimevol_client.client import Client


def send_rows(connection: Connection, path: str, content: bytes, reading: Json) -> Json:
    """The dataset. The parameters go as fields of a form, which takes any number of symbols."""
    fields = {name: value for name, value in plain(reading).items() if value is not None}
    key = fields.pop("idempotency_key", None)
    query = {"revise": "true"} if fields.pop("revise", False) else {}
    files = {"file": ("upload", content)}
    return connection.json("POST", path, key=key, params=query, data=fields, files=files)


class Dataset(Stored):
    """It stands for `{"dataset": id}` as the data of any job. `info` is as the API gives it."""

    def __init__(self, client: "Client", info: Json) -> None:
        self.client, self.info = client, info
        self._path = path_of("datasets", self.id)

    def __repr__(self) -> str:
        size = f"{len(self.symbols) or 1} series of {self.info['kind']}"
        return f"<dataset {self.id}: {size}, version {self.info['version']}>"

    @property
    def symbols(self) -> list[str]:
        return self.info["symbols"]

    @property
    def warnings(self) -> list[Json]:
        return self.info["warnings"]

    def append(self, data: Any, *, revise: bool = False, **reading: Any) -> Self:
        """Adds the new rows as a version. A changed row is refused unless `revise` is set."""
        content, _ = as_upload(data, named=bool(self.symbols))
        path = f"{self._path}/rows"
        self.info = send_rows(self.client.connection, path, content, reading | {"revise": revise})
        warn(self.warnings)
        return self

    def series(self, symbol: str | None = None, *, version: int | None = None) -> Frame:
        """The returns and the regressors of one series."""
        table = self.client.request("GET", f"{self._path}/series", symbol=symbol, version=version)
        return frame(table, ["date"])

    def delete(self) -> None:
        self.client.request("DELETE", self._path)
