"""Runs the same jobs twice, in peace and under faults, and compares what comes out."""

import hashlib
import json
import resource
import signal
import sqlite3
import time
from collections import Counter
from contextlib import closing, contextmanager, suppress

import httpx
import psycopg
import redis

from service.jobs.kinds import examples
from tests import sp500
from tests.books import garch_returns, prices_of, upload
from tests.cluster import flush
from tests.running import COLD_START_SECONDS, free_port, signal_all, until

LEASE_SECONDS, ATTEMPTS = 2, 8
SETTINGS = {"REGIMEVOL_LEASE_SECONDS": LEASE_SECONDS, "REGIMEVOL_MAX_ATTEMPTS": ATTEMPTS}
HAAS = {"data": examples.RETURNS, "model": {"family": "haas"}}
SP500 = sp500.RETURNS.tolist()
ENDLESS = {
    **HAAS,
    "data": {"returns": SP500 * 8},
    "method": {"draws": 100, "chains": 1, "warmup": 600_000},
}
ENDLESS_BY_SAMPLER = {
    f"{family}, {sampler}": {
        **ENDLESS,
        "model": {"family": family},
        "method": {**ENDLESS["method"], "sampler": sampler},
    }
    for family, sampler in [
        ("haas", "auto"),
        ("path_dependent", "auto"),
        ("path_dependent", "griddy_gibbs"),
        ("path_dependent", "metropolis_gibbs"),
        ("sv", "auto"),
    ]
}
TABLES = {
    "fit": ("series", "draws"),
    "portfolio_fit": ("series",),
    "filter": ("series",),
    "simulation": ("paths",),
}
SYMBOLS = ["AA", "BB", "CC"]
PORTFOLIO_EVERY = 12  # jobs


def workload(count, dataset):
    """(route, request) pairs: half are posteriors, long enough for a fault to catch. Some of those
    are portfolio fits of `dataset`."""
    posterior = ("fits", {**HAAS, "method": {"draws": 100}})
    kinds = [
        posterior,
        ("simulations", {**examples.BAUWENS, "length": 500, "paths": 20}),
        posterior,
        ("filters", {**examples.BAUWENS, "data": examples.DATED}),
    ]
    portfolio = ("portfolio-fits", {**posterior[1], "data": {"dataset": dataset}})
    chosen = [kinds[n % 4] if n % PORTFOLIO_EVERY else portfolio for n in range(count)]
    return [(route, {**body, "seed": n}) for n, (route, body) in enumerate(chosen)]


def persistently(call, *arguments, **options):
    """What a careful client does: it repeats a request until it gets a real answer."""

    def attempt():
        with suppress(httpx.TransportError):
            response = call(*arguments, timeout=30, **options)
            return response if response.status_code != 503 else None

    response = until(attempt, COLD_START_SECONDS, pause=0.1)
    assert response.is_success, response.text
    return response.json()


def submit(client, run, index, route, body):
    headers = {"Idempotency-Key": f"{run}-{index}"}
    labelled = {**body, "labels": {"run": run}}
    return persistently(client.post, f"/v1/{route}", json=labelled, headers=headers)["id"]


def fingerprint(client, job_id):
    job = client.wait(job_id)
    assert job["status"] == "succeeded", job
    if job["kind"] == "portfolio_fit":  # ids differ between two runs, and their numbers must not
        for asset in job["result"]["assets"]:
            asset["fit"] = fingerprint(client, asset["fit"])
    numbers = [job["result"], *(client.table(job_id, name) for name in TABLES[job["kind"]])]
    return hashlib.sha256(json.dumps(numbers).encode()).hexdigest()


class Faults:
    """What can happen to either stack. `nodes` are the processes that hold workers."""

    def __init__(self, client, nodes):
        self.client, self.nodes = client, nodes
        self.all = [
            self.kill_worker_processes,
            self.kill_api,
            self.flush_broker,
            self.kill_broker,
            self.freeze_workers_past_their_lease,
        ]

    def pool(self, nodes=None):
        return [p for node in nodes or self.nodes for p in node.named("worker.main")[1:]]

    def kill_worker_processes(self):
        signal_all(self.pool(), signal.SIGKILL)

    def kill_celery(self):
        signal_all(self.nodes[0].named("worker.main")[:1], signal.SIGKILL)

    def freeze_workers_past_their_lease(self):
        frozen = self.pool()
        signal_all(frozen, signal.SIGSTOP)
        time.sleep(LEASE_SECONDS + 1.5)
        signal_all(frozen, signal.SIGCONT)

    def check_refusals(self, outage):
        """While the database cannot be written, a POST gets a 503, and leaves no job behind."""
        body = {**HAAS, "labels": {"run": "refused"}}
        with outage():
            statuses = [self.client.post("/v1/fits", json=body).status_code for _ in range(3)]
            assert self.client.get("/health").status_code == 200
        assert statuses == [503] * 3
        assert persistently(self.client.get, "/v1/jobs?label=run:refused")["items"] == []

    def check_poison(self):
        job_id = self.client.submit("fits", ENDLESS)["id"]

        def kill_whoever_runs_it():
            job = self.client.job(job_id)
            if job["status"] == "running":
                self.kill_worker_processes()
            return job["finished_at"] and job

        job = until(kill_whoever_runs_it, 120, pause=0.3)
        assert (job["status"], job["attempts"]) == ("failed", ATTEMPTS), job


class EmbeddedFaults(Faults):
    def __init__(self, service):
        super().__init__(service, [service.process])
        self.serve = service.process
        self.outages = [self.disk_full]
        self.all += [self.kill_everything, self.kill_celery]
        self.stalls = [self.broker_frozen, self.database_locked]

    def kill_api(self):
        signal_all(self.serve.named("service.runtime.api"), signal.SIGKILL)

    def kill_broker(self):
        signal_all(self.serve.named("valkey-server"), signal.SIGKILL)

    def flush_broker(self):
        api = self.serve.named("service.runtime.api")[0]
        flush(api.environ()["REGIMEVOL_BROKER_URL"].replace("redis+socket", "unix"))

    def kill_everything(self):
        self.serve.kill()
        self.serve.start()

    @contextmanager
    def broker_frozen(self):
        broker = self.serve.named("valkey-server")
        signal_all(broker, signal.SIGSTOP)
        try:
            yield
        finally:
            signal_all(broker, signal.SIGCONT)

    @contextmanager
    def database_locked(self):
        """As by a VACUUM."""
        with closing(sqlite3.connect(self.client.data_dir / "regimevol.db", timeout=60)) as db:
            db.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def disk_full(self):
        """As the API sees it: the kernel refuses its writes to any file."""
        (api,) = self.serve.named("service.runtime.api")
        usual = api.rlimit(resource.RLIMIT_FSIZE)
        api.rlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
        try:
            yield
        finally:
            api.rlimit(resource.RLIMIT_FSIZE, usual)


class ClusterFaults(Faults):
    def __init__(self, cluster):
        super().__init__(cluster, cluster.nodes)
        self.cluster = cluster
        self.outages = [self.database_down, self.disk_full]
        self.all += [self.restart_postgresql, self.kill_a_node, self.kill_celery]
        self.stalls = [
            self.broker_silent,
            self.broker_demoted,
            self.database_silent,
            self.database_frozen,
            self.database_locked,
            self.database_down,
        ]

    def broker_silent(self):
        return self.cluster.broker_relay.silent()

    @contextmanager
    def broker_demoted(self):
        """As in a failover, the server becomes a replica, which takes no writes."""
        with redis.from_url(self.cluster.redis.url) as server:
            server.replicaof("127.0.0.1", free_port())
            try:
                yield
            finally:
                server.replicaof("NO", "ONE")

    def database_silent(self):
        return self.cluster.database_relay.silent()

    def database_frozen(self):
        return self.cluster.postgres.frozen()

    @contextmanager
    def database_locked(self):
        """As by CREATE INDEX: jobs can be read, and not written."""
        with psycopg.connect(self.cluster.database_url) as db:
            db.execute("LOCK jobs IN SHARE MODE")
            yield

    def kill_api(self):
        self.cluster.api.kill()
        self.cluster.api.start()

    def kill_broker(self):
        self.cluster.redis.kill()
        time.sleep(0.5)
        self.cluster.redis.start()

    def flush_broker(self):
        flush(self.cluster.redis.url)

    def kill_a_node(self):
        self.nodes[-1].kill()
        self.nodes[-1].start()

    def restart_postgresql(self):
        with self.database_down():
            time.sleep(0.5)

    @contextmanager
    def database_down(self):
        self.cluster.postgres.crash()
        try:
            yield
        finally:
            self.cluster.postgres.start()

    @contextmanager
    def disk_full(self):
        """As the API sees it: halfway through its transaction the server raises disk_full."""
        with psycopg.connect(self.cluster.database_url, autocommit=True) as db:
            db.execute(
                "CREATE FUNCTION no_space() RETURNS trigger LANGUAGE plpgsql"
                " AS 'BEGIN RAISE disk_full; END';"
                "CREATE TRIGGER no_space BEFORE INSERT ON job_parts EXECUTE FUNCTION no_space()"
            )
            try:
                yield
            finally:
                db.execute("DROP FUNCTION no_space CASCADE")


def fault_run(faults, count, schedule):
    """Injects each fault of `schedule` while a job runs. Counts the jobs by their attempts."""
    client = faults.client
    requests = workload(count, upload(client, prices_of(garch_returns(300, 3, 0)), SYMBOLS))
    calm = [submit(client, "calm", n, *request) for n, request in enumerate(requests)]
    expected = [fingerprint(client, job_id) for job_id in calm]

    def at_work():
        return persistently(client.get, "/v1/jobs?status=running&kind=fit")["items"]

    ids = []
    for turn, fault in enumerate(schedule, 1):
        while len(ids) < count * turn // len(schedule):
            ids.append(submit(client, "storm", len(ids), *requests[len(ids)]))
        until(at_work, COLD_START_SECONDS, pause=0.02)
        fault()
    until(client.is_ready, COLD_START_SECONDS)

    assert [fingerprint(client, job_id) for job_id in ids] == expected
    storm = client.listed(label="run:storm")
    jobs = count + len(SYMBOLS) * len(range(0, count, PORTFOLIO_EVERY))
    assert len(storm) == jobs
    assert client.metric("regimevol_jobs_total", status="succeeded") == 2 * jobs
    return Counter(job["attempts"] for job in storm)
