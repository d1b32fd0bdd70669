"""A job, and what is known of the data behind it."""

from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Any

from service.jobs.inputs.series import SERIES, Series
from service.report.wording import Json, Units
from service.schemas.problems import Problem
from service.schemas.series import UNNAMED
from service.schemas.series_warnings import OF_THE_KIND, OF_THE_ROWS, of_symbol
from service.store import datasets, jobs
from service.store.database import Database
from service.store.schema import AnyRow, as_time
from service.store.stored import StoredJob

# What was dropped on the way in is a matter for the small print, not the verdict.
_GRAVE = ("possible_split", "outlier", "recent_jump", "ends_early", *OF_THE_KIND, *OF_THE_ROWS)


@dataclass(frozen=True)
class Subject:
    database: Database
    owner: str
    job: StoredJob

    def other(self, job_id: str) -> "Subject | None":
        """Another of the owner's jobs, if it is still there and has succeeded."""
        with self.database.read() as db:
            row = jobs.find(db, self.owner, job_id)
        if row is None or row.state != jobs.State.SUCCEEDED:
            return None
        return Subject(self.database, self.owner, StoredJob(self.database, row))

    @cached_property
    def result(self) -> dict[str, Any]:
        return self.job.result()

    @cached_property
    def series(self) -> Series | None:
        """The job's own copy of its returns. A forecast may keep only the last of them, and a
        comparison leaves them to its fits."""
        try:
            return Series.from_bytes(self.job.blob(SERIES))
        except Problem:
            return None

    @cached_property
    def _data(self) -> Json:
        request = self.job.request()
        fit = self.other(request["fit"]) if request.get("fit") and not request.get("data") else None
        return fit._data if fit else request.get("data") or {}

    @cached_property
    def _dataset(self) -> AnyRow | None:
        if not self._data.get("dataset"):
            return None
        with self.database.read() as db:
            return datasets.find(db, self.owner, self._data["dataset"], self._data.get("version"))

    @property
    def name(self) -> str | None:
        if not self._dataset:
            return self._data.get("symbol")
        return ": ".join(filter(None, (self._dataset.name, self._data.get("symbol")))) or None

    @cached_property
    def _file_warnings(self) -> list[Json]:
        """For a portfolio, those about the whole file. The rest are its `symbol_warnings`."""
        stored = self._dataset.warnings if self._dataset else []
        if self._is_portfolio:
            return [w for w in stored if "symbol" not in w]
        return list(of_symbol(stored, self._data.get("symbol", UNNAMED)))

    @property
    def symbol_warnings(self) -> list[Json]:
        """Those of the dataset that are about one of its series."""
        return [w for w in (self._dataset.warnings if self._dataset else ()) if "symbol" in w]

    @property
    def _is_portfolio(self) -> bool:
        return self.job.kind.startswith("portfolio_")

    @cached_property
    def units(self) -> Units:
        kind = self.series.kind if self.series else None
        if kind is None and self._dataset:
            kind = self._dataset.kind
        elif kind is None:
            kind = next((name for name in ("prices", "levels") if self._data.get(name)), None)
        dates = self.series.dates if self.series else None
        return Units.of(dates, kind == "prices", levels=kind == "levels")

    @property
    def warnings(self) -> list[Json]:
        of_the_job = self.result["warnings"]
        return of_the_job + [
            w for w in self._file_warnings if w["code"] in _GRAVE and w not in of_the_job
        ]

    @property
    def provenance(self) -> dict[str, str]:
        facts = {}
        if dataset := self._dataset:
            if self._is_portfolio:
                column = dataset.kind
            elif symbol := self._data.get("symbol"):
                column = f"{dataset.kind} of {symbol}"
            else:
                column = f"{dataset.kind} from column '{dataset.read_as['column']}'"
            facts["Dataset"] = f"{dataset.name or dataset.id}, version {dataset.version}: {column}"
            notes = [w["message"] for w in self._file_warnings if w["code"] not in _GRAVE]
            facts["Notes on the file"] = " ".join(notes)
        facts["Labels"] = ", ".join(f"{name}: {value}" for name, value in self.job.labels.items())
        facts["Job"] = f"{self.job.id}, seed {self.job.row.seed}"
        facts["Finished"] = f"{as_time(self.job.row.finished_at):%Y-%m-%d %H:%M} UTC"
        facts["Page made by"] = f"regimevol {version('regimevol')}"
        return facts
