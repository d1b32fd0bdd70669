"""What the operator's commands say when they cannot start."""

import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from service.runtime.children import Child
from service.runtime.startup import StartupError
from service.settings import cpu_quotas
from tests.manual import ROOT
from tests.running import free_port, regimevol, until


def one_line(result):
    assert (result.returncode, result.stdout) == (1, ""), result.stderr
    (line,) = result.stderr.splitlines()
    return line


def test_a_busy_port(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        line = one_line(regimevol("serve", "--port", port, "--data-dir", tmp_path))
    assert f"127.0.0.1:{port}" in line and "in use" in line


def test_a_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    line = one_line(regimevol("serve", "--port", 0, "--data-dir", tmp_path / "file" / "data"))
    assert "cannot write to" in line and "--data-dir" in line


def test_a_folder_that_another_service_is_using(probed):
    assert "is using" in one_line(regimevol("serve", "--port", 0, "--data-dir", probed.data_dir))


def test_no_key_means_loopback_only(tmp_path):
    result = regimevol("serve", "--host", "0.0.0.0", "--port", 0, "--data-dir", tmp_path)
    assert "keys create" in one_line(result)


@pytest.mark.parametrize(
    ("env", "words"),
    [
        ({}, "REGIMEVOL_BROKER_URL"),
        ({"REGIMEVOL_MAX_BATCH": "many"}, "REGIMEVOL_MAX_BATCH"),
        ({"REGIMEVOL_ROOT_PATH": "/a/../b"}, "REGIMEVOL_ROOT_PATH"),
        ({"REGIMEVOL_BROKER_URL": "redis://127.0.0.1:port/0"}, "REGIMEVOL_BROKER_URL"),
    ],
)
def test_a_missing_or_bad_setting(tmp_path, env, words):
    assert words in one_line(regimevol("worker", "--data-dir", tmp_path, env=env))


def test_an_old_sqlite(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sqlite3; sqlite3.sqlite_version_info = (3, 34, 1)"
    )
    result = regimevol(
        "serve", "--port", 0, "--data-dir", tmp_path, env={"PYTHONPATH": tmp_path}, timeout=120
    )
    assert "SQLite 3.34.1, and 3.35" in one_line(result)


def test_another_applications_table_of_the_same_name(tmp_path):
    with closing(sqlite3.connect(tmp_path / "regimevol.db")) as db:
        db.execute("CREATE TABLE jobs (title TEXT)")
    line = one_line(regimevol("migrate", "--data-dir", tmp_path))
    assert "another application has tables named jobs" in line


@pytest.mark.parametrize("address", ["user:hunter2", "user:hunter2@127.0.0.1:1,127.0.0.1:2/db?x"])
def test_a_bad_database_url_is_not_quoted(address):
    line = one_line(regimevol("migrate", env={"REGIMEVOL_DATABASE_URL": f"postgresql://{address}"}))
    assert "REGIMEVOL_DATABASE_URL" in line and "hunter2" not in line


def test_a_database_that_is_down_is_named_without_its_password():
    url = f"postgresql://user:hunter2@127.0.0.1:{free_port()}/none"
    line = one_line(regimevol("migrate", env={"REGIMEVOL_DATABASE_URL": url}))
    assert "cannot open the database" in line and "hunter2" not in line


@pytest.mark.parametrize(
    ("module", "heavy"),
    [("service.cli", ("numpy", "sqlalchemy", "fastapi")), ("service.api.app", ("arviz_stats",))],
)
def test_what_must_start_fast_imports_little(module, heavy):
    code = f"import sys, {module}; print(*(name for name in {heavy} if name in sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, [2]),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, [3]),
        (
            "4:cpu,cpuacct:/x",
            {"cpu/cpu.cfs_quota_us": "4000", "cpu/cpu.cfs_period_us": "1000"},
            [4],
        ),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1000"}, []),
    ],
)
def test_a_quota_is_found_in_both_versions_of_cgroups(tmp_path, membership, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {**files, "proc/self/cgroup": f"5:memory:/x\n{membership}"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(cpu_quotas(tmp_path)) == cores


def test_ctrl_c_reaches_our_commands_when_the_tests_run_in_the_background():
    code = "import os, tests.conftest; os.execlp('sh', 'sh', '-c', 'kill -INT $$')"
    command = ["sh", "-c", 'trap "" INT; exec "$@"', "sh", sys.executable, "-c", code]
    assert subprocess.run(command, cwd=ROOT).returncode == -signal.SIGINT


def test_a_child_that_cannot_start_is_given_up():
    child = Child("worker", ["/bin/sh", "-c", "exit 1"])
    with pytest.raises(StartupError, match="the worker keeps failing"):
        until(child.keep_alive, 30)
