"""One service on a small disk, behind nginx, in an environment that was set up for others."""

import re
import shutil

import pytest

from service.jobs.kinds import examples
from tests.manual import blocks
from tests.running import Client, Service, free_port, regimevol, until
from tests.servers import Nginx, SmallDisk

WAIT = {"Prefer": "wait=300"}
TINY = {**examples.BAUWENS, "length": 5}
LARGE = {**examples.BAUWENS, "length": 1000, "paths": 40}  # about 0.8 MB
# What billiard does on macOS.
SPAWN_BY_DEFAULT = """
from billiard import context
context._default_context._default_context = context._concrete_contexts["spawn"]
"""


@pytest.fixture(scope="module")
def disk():
    with SmallDisk(24) as mounted:
        yield mounted


@pytest.fixture(scope="module")
def awkward(tmp_path_factory, disk):
    folder = tmp_path_factory.mktemp("awkward")
    (folder / "sitecustomize.py").write_text(SPAWN_BY_DEFAULT)
    (folder / "data").symlink_to(disk.path)
    elsewhere = f"redis://127.0.0.1:{free_port()}/0"
    env = {
        "PYTHONPATH": folder,
        "CELERY_BROKER_URL": elsewhere,
        "CELERY_BROKER_WRITE_URL": elsewhere,
        "CELERY_RESULT_BACKEND": elsewhere,
        "PROMETHEUS_MULTIPROC_DIR": folder / "missing",
        "REGIMEVOL_ROOT_PATH": "/risk/",
    }
    with Service(folder, 1, env) as service:
        yield service


def test_jobs_run_where_spawn_is_the_default_and_celery_is_set_up_for_another(awkward):
    assert awkward.run("simulations", TINY)["attempts"] == 1


def test_only_its_owner_can_read_the_database(awkward):
    for suffix in ("", "-wal", "-shm"):
        assert (awkward.data_dir / f"regimevol.db{suffix}").stat().st_mode & 0o777 == 0o600


def test_head_is_get_without_the_body(awkward):
    job = f"/v1/jobs/{awkward.run('simulations', TINY)['id']}"
    for path in ("/health", "/ready", "/docs", job, f"{job}/paths", "/v1/jobs/none"):
        head, get = awkward.head(path), awkward.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert head.headers["content-length"] == str(len(get.content))
    assert awkward.head(f"{job}/events").status_code == 200


def delete_all(service):
    for job in service.listed():
        assert service.delete(f"/v1/jobs/{job['id']}").status_code == 204


def test_work_is_refused_before_the_disk_is_full_and_deleting_frees_it(awkward, disk):
    for _ in range(60):
        if (answer := awkward.post("/v1/simulations", json=LARGE, headers=WAIT)).status_code != 200:
            break
        assert answer.json()["status"] == "succeeded"
    assert answer.status_code == 503 and "disk is nearly full" in answer.json()["detail"]
    batch = {"requests": [{"kind": "simulation", "request": TINY}]}
    assert awkward.post("/v1/batches", json=batch).status_code == 503
    assert awkward.post("/v1/datasets", json=examples.DATED).status_code == 503
    assert "disk is nearly full" in awkward.get("/ready").json()["detail"]
    assert 2**20 < awkward.metric("regimevol_disk_free_bytes") < 6 * 2**20
    assert awkward.log.read_text().count("new work is refused") == 1

    delete_all(awkward)
    until(lambda: shutil.disk_usage(disk.path).free > 18 * 2**20)
    assert awkward.is_ready() and awkward.run("simulations", LARGE)


def test_jobs_can_be_deleted_when_another_program_has_taken_every_byte(awkward, disk):
    for _ in range(12):
        awkward.run("simulations", LARGE)
    with disk.full():
        assert awkward.post("/v1/simulations", json=TINY).status_code == 503
        assert not awkward.is_ready()
        delete_all(awkward)
        assert awkward.run("simulations", LARGE)
        until((disk.path / "regimevol.db-spare").exists)


def test_a_result_that_could_never_fit_fails_its_job(awkward):
    job = awkward.wait(awkward.submit("simulations", {**LARGE, "paths": 800})["id"])
    assert (job["status"], job["error"]["status"]) == ("failed", 507)


@pytest.mark.parametrize("strips_the_prefix", [True, False])
def test_behind_a_proxy_every_address_has_the_prefix(awkward, strips_the_prefix):
    (documented,) = blocks("operations", "nginx")
    upstream = awkward.url + ("/" if strips_the_prefix else "")
    with (
        Nginx(documented.replace("http://127.0.0.1:8000/", upstream)) as nginx,
        Client(nginx.url) as client,
    ):
        location = client.post("/risk/v1/simulations", json=TINY).headers["location"]
        assert client.get(location, headers=WAIT).json()["status"] == "succeeded"
        page = client.get("/risk/", follow_redirects=True).text
        addresses = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", page)
        assert len(addresses) > 2 and all(client.get(each).is_success for each in addresses)
        assert client.get("/risk/openapi.json").json()["servers"] == [{"url": "/risk"}]
    assert awkward.log.read_text().count("open to all who can reach the proxy") == 1


def test_the_prefix_is_no_way_around_the_key(awkward):
    token = regimevol("keys", "create", "desk", "--data-dir", awkward.data_dir).stdout.strip()
    for path in ("/v1/jobs", "/risk/v1/jobs"):
        assert awkward.get(path).status_code == awkward.head(path).status_code == 401
        assert awkward.get(path, headers={"Authorization": f"Bearer {token}"}).status_code == 200
    for path in ("/risk/risk/v1/jobs", "/riskv1/jobs", "/risk//v1/jobs"):
        assert awkward.get(path).status_code == 404
