"""The short version of benchmarks/faults.py, and what only a cluster shows."""

import signal

import pytest

from tests.cluster import Cluster
from tests.faults import ENDLESS, HAAS, SETTINGS, ClusterFaults, EmbeddedFaults, fault_run
from tests.running import Service, is_alive, until


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, postgres):
    with Cluster(tmp_path_factory.mktemp("cluster"), postgres, env=SETTINGS) as running:
        yield running


def test_no_job_is_lost_or_changed_on_the_embedded_stack(tmp_path):
    with Service(tmp_path, env=SETTINGS) as service:
        faults = EmbeddedFaults(service)
        attempts = fault_run(faults, 12, faults.all[:6])
        assert max(attempts) > 1
        faults.check_refusals(faults.disk_full)

        everyone = service.process.family()
        service.process.popen.send_signal(signal.SIGKILL)
        until(lambda: not any(map(is_alive, everyone)), 10)  # the supervisor leaves no orphan


def test_no_job_is_lost_or_changed_on_the_cluster(cluster):
    faults = ClusterFaults(cluster)
    assert max(fault_run(faults, 12, faults.all[:6])) > 1
    for outage in faults.outages:
        faults.check_refusals(outage)


def test_sigterm_hands_jobs_back_and_a_job_cancelled_meanwhile_never_runs(cluster):
    running = [cluster.submit("fits", ENDLESS)["id"] for _ in cluster.nodes]
    until(lambda: len(cluster.listed(status="running")) == 2)  # one on each node
    for node in cluster.nodes:
        node.popen.terminate()
    assert [node.popen.wait(30) for node in cluster.nodes] == [0, 0]
    assert [(job["status"], job["attempts"]) for job in map(cluster.job, running)] == [
        ("queued", 0)
    ] * 2
    until(lambda: not cluster.is_ready())

    never = cluster.submit("fits", HAAS)["id"]
    for job_id in (*running, never):
        cluster.post(f"/v1/jobs/{job_id}/cancel")
    cluster.nodes[0].start()
    cluster.run("fits", {**HAAS, "method": {"type": "ml"}})
    assert (cluster.job(never)["status"], cluster.job(never)["started_at"]) == ("cancelled", None)
