"""Real PostgreSQL and Redis servers on free ports, and a cluster of regimevol on top of them."""

import os
import shutil
import subprocess
import tempfile
import uuid
from contextlib import ExitStack
from pathlib import Path

import psycopg
import pytest
import redis

from service.runtime.embedded_broker import server_binary
from tests.running import COLD_START_SECONDS, COMMAND, Client, Process, free_port, until


def absent(what):
    """Skips, except under CI, which installs everything."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


class Postgres:
    def __init__(self):
        initdb = shutil.which("initdb") or max(
            Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
        )
        if initdb is None:
            absent("PostgreSQL")
        self._bin, self.port = Path(initdb).resolve().parent, free_port()
        self._folder = Path(tempfile.mkdtemp(prefix="regimevol-postgres-"))
        self._user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run("initdb", "--username=regimevol", "--auth=trust", "--no-sync", "--encoding=UTF8")
        self.start()

    def _run(self, program, *arguments, check=True):
        command = [self._bin / program, "--pgdata", self._folder / "data", *arguments]
        subprocess.run(
            command, user=self._user, cwd=self._folder, check=check, stdout=subprocess.DEVNULL
        )

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self._folder}"
        self._run("pg_ctl", "start", "--wait", "--log", self._folder / "log", "--options", options)

    def crash(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate", check=False)

    def new_database(self, name=None):
        name, server = (
            name or f"test_{uuid.uuid4().hex}",
            f"postgresql://regimevol@127.0.0.1:{self.port}",
        )
        with psycopg.connect(f"{server}/postgres", autocommit=True) as db:
            db.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self._folder)


class Redis(Process):
    """Redis itself where it is installed, and otherwise the embedded equivalent."""

    def __init__(self, folder):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        program = shutil.which("redis-server") or server_binary()
        command = [program, "--bind", "127.0.0.1", "--port", self.port, "--save", ""]
        super().__init__(command, Path(folder) / "redis.log", cwd=folder)


def flush(broker_url):
    with redis.from_url(broker_url) as client:
        client.flushall()


class Cluster(Client):
    """One API and `nodes` workers, each in a folder of its own, and a client of the API."""

    def __init__(self, folder, postgres, nodes=2, workers=1, env=None):
        port = free_port()
        super().__init__(f"http://127.0.0.1:{port}")
        self.folder, self.postgres, self._processes = Path(folder), postgres, ExitStack()
        self.database_url = postgres.new_database()
        self.redis = Redis(folder)
        self._processes.callback(self.redis.stop)
        urls = {"REGIMEVOL_DATABASE_URL": self.database_url, "REGIMEVOL_BROKER_URL": self.redis.url}
        self.env = urls | (env or {})
        self.api = self.start("api", "api", "--port", port)
        self.nodes = [
            self.start(f"worker{n}", "worker", "--workers", workers) for n in range(nodes)
        ]
        self._slots = nodes * workers

    def start(self, name, *arguments):
        home = self.folder / name
        home.mkdir()
        env = self.env | {"REGIMEVOL_DATA_DIR": home}
        process = Process([COMMAND, *arguments], self.folder / f"{name}.log", env, cwd=home)
        self._processes.callback(process.stop)
        return process

    def __enter__(self):
        try:
            until(self.is_ready, COLD_START_SECONDS)
            until(lambda: self.metric("regimevol_workers") == self._slots, COLD_START_SECONDS)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.close()
        self._processes.close()
