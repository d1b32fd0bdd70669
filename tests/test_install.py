"""The built wheel, outside the checkout, in a folder that has packages of the same names."""

import os
import re
import signal
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from service.jobs.kinds import examples
from tests.running import Service, is_alive

ROOT = Path(__file__).parents[1]
_WHERE = "import core, regimevol_client as c; print(core.__file__, c.__file__, sep=chr(10))"


def test_the_wheel_fits_a_series_and_ctrl_c_leaves_nothing_behind(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    venv.create(tmp_path / "venv", symlinks=True)
    (packages,) = (tmp_path / "venv").glob("lib/*/site-packages")
    zipfile.ZipFile(wheel).extractall(packages)
    # Dependencies are borrowed. The checkout is not: .pth files in a borrowed folder are not read.
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    python, script = tmp_path / "venv/bin/python", tmp_path / "venv/bin/regimevol"
    launcher = Path(sys.executable).with_name("regimevol").read_text()
    script.write_text(launcher.replace(sys.executable, str(python)))
    script.chmod(0o755)
    where = subprocess.check_output([python, "-P", "-c", _WHERE])
    assert [path.startswith(str(packages)) for path in where.decode().splitlines()] == [True] * 2

    home = tmp_path / "a user's project"
    for name in ("core", "service", "worker", "migrations"):
        (home / name).mkdir(parents=True)
        (home / name / "__init__.py").write_text("raise SystemExit('the wrong package')")
    with Service(home, 1, command=script, cwd=home) as service:
        assert str(python) in service.process.family()[0].cmdline()
        body = {"data": examples.DATED, "model": {"family": "haas", "regimes": 1}}
        fit = service.run("fits", body)
        assert fit["result"]["observations"] == len(examples.DATED["returns"])
        assert service.get("/static-offline-docs/swagger-ui-bundle.js").status_code == 200

        everyone = service.process.family()
        os.killpg(service.process.popen.pid, signal.SIGINT)
        assert service.process.popen.wait(30) == 0
        assert not any(map(is_alive, everyone))
    assert "Traceback" not in service.log.read_text()


def test_the_client_s_wheel_holds_the_client_alone_and_needs_only_httpx(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT / "client")).build(
        directory=str(tmp_path), versions=["standard"]
    )
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
        (metadata,) = (archive.read(x).decode() for x in names if x.endswith("/METADATA"))
    assert {re.split("[-/]", name)[0] for name in names} == {"regimevol_client"}
    assert "regimevol_client/py.typed" in names
    assert re.findall(r"^Requires-Dist: (\w+)[^;\n]*$", metadata, re.MULTILINE) == ["httpx"]
