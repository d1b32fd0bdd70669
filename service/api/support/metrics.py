"""Prometheus metrics. Those on jobs come from the database, so every API process agrees."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from sqlalchemy import Connection, func, select

from service.broker import Broker
from service.jobs.kinds import KINDS
from service.store import disk, outbox, totals, workers
from service.store.database import PROBE_SECONDS, UNAVAILABLE, Database
from service.store.jobs import ENDED, State
from service.store.schema import AnyRow, deliveries

CONTENT_TYPE = "text/plain; version=0.0.4"

_this_process = CollectorRegistry()
REQUEST_SECONDS = Histogram(
    "regimevol_http_request_duration_seconds",
    "Time to answer a request, waiting included.",
    ["method", "route", "status"],
    buckets=(0.005, 0.025, 0.1, 0.5, 2.5, 10, 60),
    registry=_this_process,
)


class _Snapshot:
    def __init__(self, families: list[Metric]) -> None:
        self.families = families

    def collect(self) -> list[Metric]:
        return self.families


def render(database: Database, broker: Broker) -> bytes:
    try:
        with database.read(timeout=PROBE_SECONDS) as db:
            families = [*_queue(db), *_history(totals.summed(db)), _webhooks(db), *_disk(db)]
    except UNAVAILABLE:
        families = []
    up = {"database": bool(families), "broker": broker.backlog() is not None}
    for part, answers in up.items():
        families.append(GaugeMetricFamily(f"regimevol_{part}_up", "1 if it answers.", int(answers)))
    return generate_latest(_Snapshot(families)) + generate_latest(_this_process)


def _by_kind(family: Any, name: str, meaning: str, values: Counter[str]) -> Metric:
    metric = family(f"regimevol_{name}", meaning, labels=["kind"])
    for kind in KINDS:
        metric.add_metric([kind], values[kind])
    return metric


def _queue(db: Connection) -> Iterator[Metric]:
    queued: Counter[str] = Counter()
    running: Counter[str] = Counter()
    load = workers.load(db)
    for row in load:
        (queued if row.state == State.QUEUED else running)[row.kind] += row.jobs
    age = max((row.age for row in load if row.state == State.QUEUED), default=0)
    yield _by_kind(GaugeMetricFamily, "queue_depth", "Queued jobs.", queued)
    yield _by_kind(GaugeMetricFamily, "jobs_running", "Running jobs.", running)
    yield GaugeMetricFamily("regimevol_queue_age_seconds", "Age of the oldest queued job.", age)
    yield GaugeMetricFamily("regimevol_workers", "Live worker slots.", workers.slots(db))


def _history(rows: Sequence[AnyRow]) -> Iterator[Metric]:
    events: dict[str, Counter[str]] = defaultdict(Counter)
    for row in rows:
        events[row.event][row.kind] += int(row.jobs)
    ended = CounterMetricFamily("regimevol_jobs", "Jobs that ended.", labels=["kind", "status"])
    durations = HistogramMetricFamily(
        "regimevol_job_duration_seconds", "From start to success.", labels=["kind"]
    )
    edges = [*map(str, totals.BUCKETS), "+Inf"]
    for kind in KINDS:
        for state in ENDED:
            ended.add_metric([kind, state], events[state][kind])
        by_bucket = {r.bucket: r for r in rows if r.kind == kind and r.event == State.SUCCEEDED}
        counts = accumulate(
            int(by_bucket[i].jobs) if i in by_bucket else 0 for i in range(len(edges))
        )
        seconds = sum(row.seconds for row in by_bucket.values())
        durations.add_metric([kind], list(zip(edges, counts, strict=True)), seconds)
    yield from (ended, durations)
    yield _by_kind(CounterMetricFamily, "job_retries", "Workers lost.", events["retried"])
    yield _by_kind(
        CounterMetricFamily, "unconverged", "Results with converged false.", events["unconverged"]
    )


def _disk(db: Connection) -> Iterator[Metric]:
    yield GaugeMetricFamily("regimevol_database_bytes", "The database's size.", disk.used(db))
    if space := disk.measure(db):
        meaning = "Free space on the embedded database's disk, and inside its file."
        yield GaugeMetricFamily("regimevol_disk_free_bytes", meaning, space.free)


def _webhooks(db: Connection) -> Metric:
    metric = GaugeMetricFamily("regimevol_webhooks", "Undelivered webhooks.", labels=["status"])
    for state in (outbox.PENDING, outbox.FAILED):
        count = select(func.count()).where(deliveries.c.state == state)
        metric.add_metric([state], db.execute(count).scalar_one())
    return metric
