"""200 jobs under every fault, on each stack: python -m benchmarks.faults

It needs root, to mount the small disk that it fills.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psycopg

from service.jobs.kinds import examples
from tests.cluster import Cluster, Postgres
from tests.faults import (
    ATTEMPTS,
    HAAS,
    SETTINGS,
    SP500,
    ClusterFaults,
    EmbeddedFaults,
    fault_run,
    persistently,
)
from tests.running import COLD_START_SECONDS, WITH_PROBE, Service, until
from tests.servers import SmallDisk

DISK_MEGABYTES = 512
STALL_SECONDS = 6  # three leases, among the 200 jobs
OUTAGE_SECONDS = 27  # longer than every timeout, and than the deadline below
DEADLINE_SECONDS = 15
RECOVERY_SECONDS = 60
PROCESSES = 64


@contextmanager
def logs_on_failure(folder):
    try:
        yield
    except BaseException:
        for log in sorted(folder.glob("*.log")):
            lines = [line for line in log.read_text().splitlines() if '"level":"info"' not in line]
            print(f"{log.name}:", *lines[-20:], sep="\n")
        raise


@contextmanager
def running(stack):
    """Yields the stack's faults, and the disk that its database is on."""
    with ExitStack() as at_exit:
        keep = at_exit.enter_context
        folder, disk = Path(keep(tempfile.TemporaryDirectory())), keep(SmallDisk(DISK_MEGABYTES))
        keep(logs_on_failure(folder))
        env = SETTINGS | WITH_PROBE
        if stack == "embedded":
            (folder / "data").symlink_to(disk.path)
            yield EmbeddedFaults(keep(Service(folder, env=env))), disk
        else:
            postgres, pooled = keep(Postgres(disk.path)), stack == "pooled"
            cluster = Cluster(folder, postgres, env=env, relays=True, pooler=pooled, tls=pooled)
            yield ClusterFaults(keep(cluster)), disk


def await_both_workers(client):
    until(lambda: client.is_ready() and client.metric("regimevol_workers") == 2, COLD_START_SECONDS)


def lasting(client, stall):
    def fault():
        await_both_workers(client)  # a command that starts during a stall would stop with an error
        with stall():
            time.sleep(STALL_SECONDS)

    return fault


def storm(faults, disk, jobs):
    stalls = [*faults.stalls, disk.full]
    schedule = [*faults.all, *(lasting(faults.client, stall) for stall in stalls)] * 2
    attempts = fault_run(faults, jobs, schedule)
    print(f"  {jobs} requests, {attempts.total()} results, all equal to the undisturbed ones")
    print(f"  {len(schedule)} faults; jobs by attempts: {dict(sorted(attempts.items()))}")


def refusals(faults):
    for outage in faults.outages:
        faults.check_refusals(outage)
        print(f"  {outage.__name__}: 503, and nothing accepted")


def healthy_jobs(faults, outage):
    """One job ends during the outage, which outlasts its deadline, and one runs through it."""
    client = faults.client
    await_both_workers(client)
    with tempfile.TemporaryDirectory() as folder:
        early, late = Path(folder) / "early", Path(folder) / "late"
        ids = []
        for body in (
            {"hold": str(late)},
            {"hold": str(early), "deadline_seconds": DEADLINE_SECONDS},
        ):
            ids.append(client.submit("probes", body)["id"])
            client.await_stage(ids[-1], "holding")
        processes = set(faults.pool())
        with outage():
            began = time.monotonic()
            early.touch()
            until(lambda: not client.is_ready(), 10)
            cause = client.get("/ready").json()["detail"]
            assert client.get("/health", headers={"Host": "pod.invalid"}, timeout=2).is_success
            time.sleep(max(0, began + OUTAGE_SECONDS - time.monotonic()))
        began = time.monotonic()
        once = {"Idempotency-Key": folder}
        following = persistently(client.post, "/v1/probes", json={}, headers=once)["id"]
        assert client.wait(following, RECOVERY_SECONDS)["status"] == "succeeded"
        seconds = time.monotonic() - began
        late.touch()
        ended = [client.wait(job_id) for job_id in ids]
    assert [(job["status"], job["attempts"]) for job in ended] == [("succeeded", 1)] * 2, ended
    assert set(faults.pool()) == processes, "a worker was restarted"
    print(f"  {outage.__name__} for {OUTAGE_SECONDS} s: no attempt lost;", end=" ")
    print(f"a new job had run {seconds:.0f} s later. /ready said: {cause}")


def full_disk(faults, disk):
    """Another program fills the disk, and later frees it."""
    client = faults.client
    until(client.is_ready, RECOVERY_SECONDS)
    old = client.run("simulations", {**examples.BAUWENS, "length": 10})["id"]
    # PostgreSQL goes on taking jobs until the free space inside its files is used up.
    large = {**examples.BAUWENS, "data": {"returns": SP500 * 10}}
    accepted = []
    with disk.full():
        while (answer := client.post("/v1/filters", json=large)).status_code == 202:
            accepted.append(answer.json()["id"])
            assert len(accepted) < 500
        assert answer.status_code == 503, answer.text
        cause = client.get("/ready").json()["detail"]
        assert client.delete(f"/v1/jobs/{old}").status_code == 204
    until(client.is_ready, RECOVERY_SECONDS)
    ended = [*map(client.wait, accepted), client.run("filters", large)]
    assert {(job["status"], job["attempts"]) for job in ended} == {("succeeded", 1)}
    print(f"  a full disk: 503, deleting works, and all goes on afterwards. /ready said: {cause}")


def run_stack(stack, jobs):
    with running(stack) as (faults, disk):
        if jobs:
            storm(faults, disk, jobs)
        refusals(faults)
        for outage in faults.stalls:
            healthy_jobs(faults, outage)
        full_disk(faults, disk)
        faults.check_poison()
        print(f"  a job that always loses its worker failed after {ATTEMPTS} attempts")


def many_workers():
    """Every process holds a job at the same time, and then they share a batch of real fits."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Postgres() as postgres,
        Cluster(folder, postgres, nodes=1, workers=PROCESSES, env=WITH_PROBE) as cluster,
        psycopg.connect(cluster.database_url, autocommit=True) as db,
    ):
        counts = []

        def connections():
            others = "backend_type = 'client backend' AND pid <> pg_backend_pid()"
            query = f"SELECT count(*) FROM pg_stat_activity WHERE {others}"
            counts.append(db.execute(query).fetchone()[0])
            return counts[-1]

        def watch_until(status, count):
            until(
                lambda: connections() and cluster.get(url).json()["counts"][status] >= count,
                900,
                0.2,
            )

        gate, ml = Path(folder) / "gate", {**HAAS, "method": {"type": "ml"}}
        items = [{"kind": "probe", "request": {"hold": str(gate)}}] * PROCESSES
        items += [{"kind": "fit", "request": {**ml, "seed": seed}} for seed in range(2 * PROCESSES)]
        url = f"/v1/batches/{cluster.submit('batches', {'requests': items})['id']}"
        watch_until("running", PROCESSES)
        gate.touch()
        watch_until("succeeded", len(items))
        assert {job["attempts"] for job in cluster.listed()} == {1}
        assert "too many clients" not in postgres.log.read_text()
        time.sleep(3)
        (limit,) = db.execute("SHOW max_connections").fetchone()
        print(f"  {len(items)} jobs on {PROCESSES} processes, each in one attempt")
        print(f"  at most {max(counts)} of {limit} connections, and {connections()} when idle")


def main():
    stacks = ["embedded", "cluster", "pooled"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--stack", choices=[*stacks, "workers"], action="append")
    options = parser.parse_args()
    for part in options.stack or [*stacks, "workers"]:
        print(f"{part}:", flush=True)
        began = time.monotonic()
        if part == "workers":
            many_workers()
        else:
            run_stack(part, options.jobs)
        print(f"  {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
