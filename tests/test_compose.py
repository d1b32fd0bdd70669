"""The container stack without containers: its files, and its exact commands run natively.

The stack needs a key, so this is also where one key is shown to see nothing of another's.
"""

import json
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import psycopg
import pytest
import yaml

from service.jobs.kinds import examples
from tests.manual import PATH, ROOT
from tests.running import COLD_START_SECONDS, Client, Process, environment, free_port, until
from tests.servers import absent

COMPOSE = (ROOT / "docker-compose.yml").read_text()
DOCKERFILE = (ROOT / "Dockerfile").read_text()
ML = {"model": {"family": "haas", "regimes": 1}, "method": {"type": "ml"}}


def services(**variables):
    """Compose's interpolation: ${NAME:-default}, and ${NAME:?message} for a required one."""

    def value(match):
        name, kind, text = match.groups()
        return str(variables[name] if kind == "?" else variables.get(name, text))

    return yaml.safe_load(re.sub(r"\$\{(\w+):([-?])([^}]*)\}", value, COMPOSE))["services"]


def to_port(process, port):
    return [each for each in process.net_connections() if each.raddr and each.raddr.port == port]


def test_the_compose_file_follows_the_specification():
    schema = ["--builtin-schema", "vendor.compose-spec", ROOT / "docker-compose.yml"]
    subprocess.run([sys.executable, "-m", "check_jsonschema", *schema], check=True)


def test_there_is_no_default_password_and_no_open_port():
    assert set(re.findall(r"\$\{\w*PASSWORD(..)", COMPOSE)) == {":?"}
    stack = services(POSTGRES_PASSWORD="a", REDIS_PASSWORD="b")
    ports = [port for service in stack.values() for port in service.get("ports", ())]
    assert ports == ["127.0.0.1:8000:8000"]
    assert [name for name in stack if "healthcheck" not in stack[name]] == ["migrate"]


def test_every_log_is_rotated():
    stack = services(POSTGRES_PASSWORD="a", REDIS_PASSWORD="b")
    assert all(service["logging"]["options"]["max-size"] for service in stack.values())


def test_the_image_warms_its_kernels_as_the_user_who_runs_them():
    after_user = DOCKERFILE.partition("\nUSER regimevol\n")[2]
    (warm,) = re.findall(r"^RUN (.*)", after_user, re.MULTILINE)
    subprocess.run(shlex.split(warm), env=environment(PATH), check=True)
    assert json.loads(after_user.rpartition("CMD")[2])[:2] == ["regimevol", "api"]


@pytest.fixture(scope="module")
def stack(tmp_path_factory, postgres):
    if not shutil.which("redis-server"):
        absent("Redis")
    folder, port, redis_port = tmp_path_factory.mktemp("compose"), free_port(), free_port()
    declared = services(POSTGRES_PASSWORD="pg-s3cret", REDIS_PASSWORD="redis-s3cret", PORT=port)
    database_url = postgres.new_database("regimevol")

    def env(name):
        given = json.dumps(declared[name]["environment"])
        given = given.replace("@postgres:5432", f"@127.0.0.1:{postgres.port}")
        local = json.loads(given.replace("@redis:6379", f"@127.0.0.1:{redis_port}"))
        return local | PATH | {"REGIMEVOL_WORKERS": 1}

    def run(name, *command):
        options = {"env": environment(env(name)), "capture_output": True, "text": True}
        return subprocess.run(command or declared[name]["command"], cwd=folder, **options)

    processes = {}
    with ExitStack() as running:

        def start(name, *extra):
            command = [*declared[name]["command"], *extra]
            processes[name] = Process(command, folder / "log", env(name), cwd=folder)
            running.callback(processes[name].stop)

        def is_healthy(name, *extra):
            program, *arguments = declared[name]["healthcheck"]["test"][1:]
            return run(name, program, *extra, *arguments).returncode == 0

        def key(*arguments):
            result = run("migrate", "regimevol", "keys", *arguments)
            assert result.returncode == 0, result.stderr
            return result.stdout

        assert is_healthy("postgres", "--port", str(postgres.port))
        start("redis", "--port", redis_port, "--bind", "127.0.0.1")
        until(lambda: is_healthy("redis", "-p", str(redis_port)))
        assert run("migrate").returncode == 0
        assert not is_healthy("worker")
        start("worker")
        tokens = [key("create", name).removesuffix("\n") for name in ("alice", "bob")]
        start("api")
        url = f"http://127.0.0.1:{port}"
        alice, bob, nobody = (running.enter_context(Client(url, t)) for t in (*tokens, None))
        until(nobody.is_ready, COLD_START_SECONDS)
        assert is_healthy("api") and is_healthy("worker")
        yield SimpleNamespace(**locals())


def test_a_key_is_needed_and_any_host_name_will_do(stack):
    refused = stack.nobody.get("/v1/jobs")
    assert (refused.status_code, refused.headers["www-authenticate"]) == (401, "Bearer")
    assert stack.nobody.get("/v1/jobs", headers={"Authorization": "Bearer rv_x"}).status_code == 401
    assert stack.alice.get("/v1/jobs", headers={"Host": "risk.invalid"}).status_code == 200


def test_idle_workers_hold_no_connection(stack):
    batch = {"requests": [{"kind": "fit", "request": {**ML, "data": examples.RETURNS}}] * 4}
    assert stack.alice.post("/v1/batches", json=batch, headers={"Prefer": "wait=300"}).is_success
    worker = stack.processes["worker"]
    until(lambda: not any(to_port(p, stack.postgres.port) for p in worker.named("worker.main")))
    assert len(to_port(worker.family()[0], stack.postgres.port)) == 1


def test_a_key_sees_nothing_of_anothers(stack):
    alice, bob, once = stack.alice, stack.bob, {"Idempotency-Key": "the same"}
    dataset = alice.post("/v1/datasets", json=examples.DATED).json()["id"]
    on_dataset = {**ML, "data": {"dataset": dataset}}
    fit = alice.wait(alice.post("/v1/fits", json=on_dataset, headers=once).json()["id"])["id"]
    batch = alice.submit("batches", {"requests": [{"kind": "forecast", "request": {"fit": fit}}]})
    timetable = {"cron": "0 0 1 1 *", "fit": on_dataset}
    schedule = alice.post("/v1/schedules", json=timetable).json()["id"]

    ids = {"jobs": fit, "datasets": dataset, "batches": batch["id"], "schedules": schedule}
    tried = 0
    for path, operations in alice.get("/openapi.json").json()["paths"].items():
        for method in operations if "{id}" in path else ():
            url = path.replace("{id}", ids[path.split("/")[2]])
            body = {"json": {} if method == "patch" else examples.DATED} if method != "get" else {}
            assert bob.request(method, url, **body).status_code == 404, (method, path)
            tried += 1
    assert tried > 20
    for listing in ("jobs", "datasets", "schedules"):
        assert bob.get(f"/v1/{listing}").json()["items"] == []
        assert alice.get(f"/v1/{listing}").json()["items"]

    inline = {**ML, "data": examples.RETURNS}
    assert "/data/dataset" in bob.refused("fits", on_dataset)
    assert "/fit/data/dataset" in bob.refused("schedules", timetable)
    assert "no fit" in bob.refused("forecasts", {"fit": fit})["/fit"]
    assert bob.refused("fits", {**inline, "method": {"type": "ml", "start": {"fit": fit}}})
    assert bob.post("/v1/fits", json=inline, headers=once).status_code == 202


def test_no_secret_is_stored_or_logged(stack):
    with psycopg.connect(stack.database_url) as db:
        stored = str(db.execute("SELECT * FROM keys").fetchall())
    visible = stored + (stack.folder / "log").read_text()
    assert "alice" in stored
    assert not [secret for secret in (*stack.tokens, "s3cret") if secret in visible]


def test_revoking_the_last_key_leaves_the_service_closed(stack):
    for name in ("alice", "bob"):
        stack.key("revoke", name)
    assert stack.key("list").count("revoked") == 2
    assert (
        stack.alice.get("/v1/jobs").status_code == stack.nobody.get("/v1/jobs").status_code == 401
    )
    with Client(stack.url, stack.key("create", "alice").strip()) as rotated:
        assert rotated.get("/v1/jobs").status_code == 200
