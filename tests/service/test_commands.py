"""What the operator's commands say when they cannot start."""

import socket
import subprocess
import sys

import pytest

from service.runtime.children import Child
from service.runtime.startup import StartupError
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
    [({}, "REGIMEVOL_BROKER_URL"), ({"REGIMEVOL_MAX_BATCH": "many"}, "REGIMEVOL_MAX_BATCH")],
)
def test_a_missing_or_bad_setting(tmp_path, env, words):
    assert words in one_line(regimevol("worker", "--data-dir", tmp_path, env=env))


def test_a_database_that_is_down_is_named_without_its_password():
    url = f"postgresql://user:hunter2@127.0.0.1:{free_port()}/none"
    line = one_line(regimevol("migrate", env={"REGIMEVOL_DATABASE_URL": url}))
    assert "cannot open the database" in line and "hunter2" not in line


@pytest.mark.parametrize(
    ("module", "heavy"),
    [("service.cli", ("numpy", "sqlalchemy", "fastapi")), ("service.app", ("arviz_stats",))],
)
def test_what_must_start_fast_imports_little(module, heavy):
    code = f"import sys, {module}; print(*(name for name in {heavy} if name in sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_a_child_that_cannot_start_is_given_up():
    child = Child("worker", ["/bin/sh", "-c", "exit 1"])
    with pytest.raises(StartupError, match="the worker keeps failing"):
        until(child.keep_alive, 30)
