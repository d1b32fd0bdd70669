"""Reads the examples out of the manual, and runs them as a user would."""

import json
import os
import re
import subprocess
from pathlib import Path

from tests import sp500
from tests.running import COMMAND, environment

ROOT = Path(__file__).parents[1]
PATH = {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}


def page(name):
    folder = ROOT if name == "README" else ROOT / "docs"
    return (folder / f"{name}.md").read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page(name), re.MULTILINE | re.DOTALL)


def run(command, folder, **variables):
    env = environment(PATH | {"no_proxy": "127.0.0.1"} | variables)
    return subprocess.run(
        list(map(str, command)), cwd=folder, env=env, capture_output=True, text=True
    )


def shell(script, folder, **variables):
    done = run(["bash", "-euc", script], folder, **variables)
    assert done.returncode == 0, done.stderr
    return done.stdout


def upload_sp500(service):
    return service.post("/v1/datasets", content=sp500.FILE.read_bytes()).json()["id"]


def results(service, name, **ids):
    """Of every request on the page. FIT is the job before, unless it is given."""
    ids, jobs = {"DATASET": upload_sp500(service), **ids}, []
    for route, body in re.findall(r"`POST /v1/(\w+)`\n\n```json\n(.*?)```", page(name), re.DOTALL):
        known = {"FIT": jobs and jobs[-1]["id"], **ids}
        for word in re.findall("DATASET|FIT", body):
            body = body.replace(word, known[word])
        jobs.append(service.run(route, {"seed": 1, **json.loads(body)}))
    assert len(jobs) == len(blocks(name, "json")) > 0
    return [job["result"] for job in jobs]
