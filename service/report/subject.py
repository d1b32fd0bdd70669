"""A job, and what is known of the data behind it."""

from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Any

from service.kinds.inputs.series import SERIES, Series
from service.problems import Problem
from service.report.wording import Json, Units
from service.store import datasets, jobs
from service.store.database import Database
from service.store.schema import AnyRow, as_time
from service.store.stored import StoredJob

# What was dropped on the way in is a matter for the small print, not the verdict.
_GRAVE = ("possible_split", "outlier", "partly_adjusted", "unit", "looks_like_prices")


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
        """The job's own copy of its returns. A comparison leaves that to its fits."""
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
        return self._dataset.name if self._dataset else None

    @cached_property
    def units(self) -> Units:
        prices = self._dataset.kind == "prices" if self._dataset else bool(self._data.get("prices"))
        return Units.of(self.series.dates if self.series else None, prices)

    @property
    def warnings(self) -> list[Json]:
        of_the_file = self._dataset.warnings if self._dataset else []
        return self.result["warnings"] + [w for w in of_the_file if w["code"] in _GRAVE]

    @property
    def provenance(self) -> dict[str, str]:
        facts = {}
        if dataset := self._dataset:
            column = f"{dataset.kind} from column '{dataset.read_as['column']}'"
            facts["Dataset"] = f"{dataset.name or dataset.id}, version {dataset.version}: {column}"
            notes = [w["message"] for w in dataset.warnings if w["code"] not in _GRAVE]
            facts["Notes on the file"] = " ".join(notes)
        facts["Labels"] = ", ".join(f"{name}: {value}" for name, value in self.job.labels.items())
        facts["Job"] = f"{self.job.id}, seed {self.job.row.seed}"
        facts["Finished"] = f"{as_time(self.job.row.finished_at):%Y-%m-%d %H:%M} UTC"
        facts["Page made by"] = f"regimevol {version('regimevol')}"
        return facts
