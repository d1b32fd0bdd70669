"""Real PostgreSQL and Redis servers on free ports, and a cluster of regimevol on top of them."""

import re
import shutil
import signal
import subprocess
import tempfile
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import psycopg
import redis

from service.runtime.embedded_broker import server_binary
from tests.running import (
    COLD_START_SECONDS,
    COMMAND,
    Client,
    Process,
    free_port,
    signal_all,
    until,
)
from tests.servers import UNPRIVILEGED, PgBouncer, Relay, absent, is_listening, self_signed


class Postgres:
    def __init__(self, parent=None):
        initdb = shutil.which("initdb") or max(
            Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
        )
        if initdb is None:
            absent("PostgreSQL")
        self._bin, self.port = Path(initdb).resolve().parent, free_port()
        self._folder = Path(tempfile.mkdtemp(prefix="regimevol-postgres-", dir=parent))
        self.log = self._folder / "log"
        self._user = UNPRIVILEGED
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
        self._run("pg_ctl", "start", "--wait", "--log", self.log, "--options", options)

    def crash(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate", check=False)

    @contextmanager
    def frozen(self):
        """Its connections stay open, and its kernel still accepts new ones."""
        pid = (self._folder / "data" / "postmaster.pid").read_text().split()[0]
        server = psutil.Process(int(pid))
        server.suspend()
        everyone = [server, *server.children()]
        signal_all(everyone, signal.SIGSTOP)
        try:
            yield
        finally:
            signal_all(everyone, signal.SIGCONT)

    def new_database(self, name=None, options=""):
        name, server = (
            name or f"test_{uuid.uuid4().hex}",
            f"postgresql://regimevol@127.0.0.1:{self.port}",
        )
        with psycopg.connect(f"{server}/postgres", autocommit=True) as db:
            db.execute(f"CREATE DATABASE {name} {options}")
        return f"{server}/{name}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self._folder)


class Redis(Process):
    """Redis itself where it is installed, and otherwise the embedded equivalent."""

    def __init__(self, folder, tls=False, name="IP:127.0.0.1"):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        program, ports = shutil.which("redis-server"), ["--port", self.port]
        if tls:
            program = program or absent("Redis")
            self.certificate, key = self_signed(folder, name)
            self.url = f"rediss://127.0.0.1:{self.port}/0?ssl_ca_certs={self.certificate}"
            ports = ["--port", 0, "--tls-port", self.port, "--tls-auth-clients", "no"]
            ports += ["--tls-cert-file", self.certificate, "--tls-key-file", key]
        command = [program or server_binary(), "--bind", "127.0.0.1", *ports, "--save", ""]
        super().__init__(command, Path(folder) / "redis.log", cwd=folder)

    def __enter__(self):
        until(lambda: is_listening(self.port))
        return self

    def __exit__(self, *_):
        self.stop()


def with_port(url, port):
    return re.sub(r":\d+/", f":{port}/", url, count=1)


def flush(broker_url):
    with redis.from_url(broker_url) as client:
        client.flushall()


class Cluster(Client):
    """One API and `nodes` workers, each in a folder of its own, and a client of the API.

    With `relays`, both servers are behind one. With `pooler`, PostgreSQL is behind PgBouncer.
    """

    def __init__(
        self, folder, postgres, nodes=2, workers=1, env=None, relays=False, pooler=False, tls=False
    ):
        port = free_port()
        super().__init__(f"http://127.0.0.1:{port}")
        self.folder, self.postgres, self._processes = Path(folder), postgres, ExitStack()
        self.database_url = postgres.new_database()
        keep = self._processes.enter_context
        self.redis = keep(Redis(folder, tls))
        database_port, broker_port = postgres.port, self.redis.port
        if pooler:
            database_port = keep(PgBouncer(database_port)).port
        if relays:
            self.database_relay = keep(Relay(database_port))
            self.broker_relay = keep(Relay(broker_port))
            database_port, broker_port = self.database_relay.port, self.broker_relay.port
        broker_url = self.redis.url + ("&ssl_cert_reqs=CERT_REQUIRED" if tls else "")
        urls = {
            "REGIMEVOL_DATABASE_URL": with_port(self.database_url, database_port),
            "REGIMEVOL_BROKER_URL": with_port(broker_url, broker_port),
        }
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
