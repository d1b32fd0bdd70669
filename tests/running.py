"""Real regimevol processes for tests and benchmarks, started as a user would start them."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

COMMAND = str(Path(sys.executable).with_name("regimevol"))
# On the import path, this folder adds a kind of job that does what a test tells it to.
WITH_PROBE = {"PYTHONPATH": str(Path(__file__).with_name("probe"))}
COLD_START_SECONDS = 400


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def until(condition, seconds=60, pause=0.05):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(pause)
    return value


def environment(extra=None):
    """None of the developer's own settings, but their compiled kernels."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("REGIMEVOL_") or name == "REGIMEVOL_CACHE_DIR"
    }
    return kept | {name: str(value) for name, value in (extra or {}).items()}


def regimevol(*arguments, env=None, **options):
    command = [COMMAND, *map(str, arguments)]
    return subprocess.run(command, env=environment(env), capture_output=True, text=True, **options)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def signal_all(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


class Process:
    """One command with its output in a file, and all that it starts."""

    def __init__(self, command, log, env=None, **options):
        self.command, self.log, self.env, self.options = list(map(str, command)), log, env, options
        self.start()

    def start(self):
        with open(self.log, "ab") as output:
            self.popen = subprocess.Popen(
                self.command,
                env=environment(self.env),
                stdout=output,
                stderr=output,
                start_new_session=True,
                **self.options,
            )

    def family(self):
        if self.popen.poll() is not None:
            return []
        root = psutil.Process(self.popen.pid)
        return [root, *root.children(recursive=True)]

    def named(self, word):
        """The processes whose command line holds `word`, parents first."""
        found = []
        for process in self.family():
            with suppress(psutil.Error):
                if word in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def kill(self):
        everyone = self.family()
        signal_all(everyone, signal.SIGKILL)
        self.popen.wait()
        until(lambda: not any(map(is_alive, everyone)))

    def stop(self):
        self.popen.terminate()
        try:
            self.popen.wait(20)
        except subprocess.TimeoutExpired:
            self.kill()


class Client(httpx.Client):
    def __init__(self, url, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        super().__init__(base_url=url, headers=headers, timeout=330, trust_env=False)
        self.url = url

    def is_ready(self):
        try:
            return self.get("/ready", timeout=5).status_code == 200
        except httpx.TransportError:
            return False

    def submit(self, route, body):
        """The job, queued."""
        response = self.post(f"/v1/{route}", json=body)
        assert response.status_code == 202, response.text
        return response.json()

    def job(self, job_id):
        response = self.get(f"/v1/jobs/{job_id}")
        assert response.status_code == 200, response.text
        return response.json()

    def wait(self, job_id, seconds=300):
        """The job, ended in any way."""
        job = self.get(f"/v1/jobs/{job_id}", headers={"Prefer": f"wait={seconds}"}).json()
        assert job.get("finished_at"), job
        return job

    def run(self, route, body):
        """The job, succeeded."""
        job = self.wait(self.submit(route, body)["id"])
        assert job["status"] == "succeeded", job["error"]
        return job

    def table(self, job_id, name):
        response = self.get(f"/v1/jobs/{job_id}/{name}")
        assert response.status_code == 200, response.text
        return response.json()

    def await_stage(self, job_id, stage):
        until(lambda: self.job(job_id)["progress"]["stage"] == stage)

    def listed(self, **query):
        """Every job that matches, over all pages."""
        items, cursor = [], {}
        while True:
            page = self.get("/v1/jobs", params={"limit": 1000, **query, **cursor}).json()
            items += page["items"]
            if not page["next_cursor"]:
                return items
            cursor = {"cursor": page["next_cursor"]}

    def metric(self, name, **labels):
        """The sum of its samples that have these labels."""
        families = text_string_to_metric_families(self.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples]
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )

    def refused(self, route, body):
        """The details of the 422, by pointer."""
        response = self.post(f"/v1/{route}", json=body)
        assert response.status_code == 422, response.text
        assert response.headers["content-type"] == "application/problem+json"
        return {error["pointer"]: error["detail"] for error in response.json()["errors"]}


class Service(Client):
    """`regimevol serve` in `folder`, and a client of it."""

    def __init__(self, folder, workers=2, env=None, command=COMMAND, token=None, **options):
        port = free_port()
        super().__init__(f"http://127.0.0.1:{port}", token)
        self.data_dir, self.log = Path(folder) / "data", Path(folder) / "serve.log"
        flags = ["--port", port, "--data-dir", self.data_dir, "--workers", workers]
        self.process = Process([command, "serve", *flags], self.log, env, **options)

    def cpu_seconds(self):
        """Of its living processes."""
        return sum(sum(process.cpu_times()[:2]) for process in self.process.family())

    def await_ready(self):
        until(lambda: self.process.popen.poll() is not None or self.is_ready(), COLD_START_SECONDS)
        assert self.process.popen.poll() is None, self.log.read_text()

    def __enter__(self):
        try:
            self.await_ready()
        except BaseException:
            self.process.kill()
            raise
        return self

    def __exit__(self, *_):
        self.close()
        self.process.stop()
