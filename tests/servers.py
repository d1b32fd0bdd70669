"""What stands between regimevol and the world in a deployment, all on loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.running import Process, free_port, until

# PostgreSQL and PgBouncer refuse to run as root.
UNPRIVILEGED = "nobody" if os.geteuid() == 0 else None


def absent(what):
    """Skips, except under CI, which installs everything."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


class _Server(Process):
    """A program with one file of configuration, in a folder of its own."""

    def __init__(self, name, arguments, configuration, **options):
        program = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or absent(name)
        self.folder = Path(tempfile.mkdtemp(prefix=f"regimevol-{name}-"))
        self.folder.chmod(0o755)
        (self.folder / "conf").write_text(configuration)
        (self.folder / "users").write_text('"regimevol" ""\n')
        command = [program, *arguments, self.folder / "conf"]
        super().__init__(command, self.folder / "log", cwd=self.folder, **options)

    def __enter__(self):
        until(lambda: self.popen.poll() is not None or is_listening(self.port))
        assert self.popen.poll() is None, self.log.read_text()
        return self

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder)


class PgBouncer(_Server):
    """In transaction mode, and taking turns, so that no two transactions share a session."""

    def __init__(self, server_port):
        self.port = free_port()
        configuration = f"""
[databases]
* = host=127.0.0.1 port={server_port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {self.port}
unix_socket_dir =
auth_type = trust
auth_file = users
pool_mode = transaction
server_round_robin = 1
server_login_retry = 1
"""
        super().__init__("pgbouncer", [], configuration, user=UNPRIVILEGED)


class Nginx(_Server):
    """`locations` are its directives for one server."""

    def __init__(self, locations):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        configuration = f"""
daemon off; master_process off; pid pid; error_log stderr;
events {{}}
http {{
    access_log off;
    {"".join(f"{kind}_temp_path {kind};" for kind in kinds)}
    server {{ listen 127.0.0.1:{self.port}; {locations} }}
}}
"""
        super().__init__("nginx", ["-p", ".", "-e", "stderr", "-c"], configuration)


class Relay:
    """Passes TCP on to a port of this machine, until it is told to go silent."""

    def __init__(self, target_port):
        self._target, self._listener = target_port, socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._sockets, self._dead, self._silent = set(), set(), False
        threading.Thread(target=self._accept, daemon=True).start()

    @contextmanager
    def silent(self):
        """As in a failover: connections made before the end are never answered, nor closed."""
        self._silent = True
        self._dead |= self._sockets
        try:
            yield
        finally:
            self._silent = False

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                try:
                    server = socket.create_connection(("127.0.0.1", self._target))
                except OSError:
                    client.close()
                    continue
                self._sockets |= {client, server}
                if self._silent:
                    self._dead |= {client, server}
                for pair in ((client, server), (server, client)):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pass_on, args=pair, daemon=True).start()

    def _pass_on(self, source, sink):
        with suppress(OSError):
            while data := source.recv(2**16):
                if source not in self._dead:
                    sink.sendall(data)
        if source not in self._dead:
            with suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)
            self._sockets.discard(source)
            source.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in (self._listener, *self._sockets):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()


class SmallDisk:
    """A file system in memory, which only root can mount."""

    def __init__(self, megabytes):
        self.path = Path(tempfile.mkdtemp(prefix="regimevol-disk-"))
        self._as_root = ["sudo", "-n"] if os.environ.get("CI") and os.geteuid() else []
        mount = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", self.path]
        if subprocess.run([*self._as_root, *mount], capture_output=True).returncode:
            self.path.rmdir()
            pytest.skip("a tmpfs cannot be mounted here; that needs Linux and root")

    @contextmanager
    def full(self):
        """Another program takes every byte that is free."""
        filler = self.path / "filler"
        with open(filler, "wb", buffering=0) as file, suppress(OSError):
            while True:
                file.write(bytes(2**20))
        try:
            yield
        finally:
            filler.unlink()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        subprocess.run([*self._as_root, "umount", "--lazy", self.path], check=True)
        self.path.rmdir()


def self_signed(folder, name="IP:127.0.0.1"):
    """The files of a certificate and its key."""
    certificate, key = Path(folder) / "certificate.pem", Path(folder) / "key.pem"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
    files = ["-addext", f"subjectAltName={name}", "-out", certificate, "-keyout", key]
    subprocess.run([*command, *files], check=True, capture_output=True)
    return certificate, key
