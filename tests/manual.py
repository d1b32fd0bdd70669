"""Reads the examples out of the manual, and runs them as a user would."""

import functools
import json
import os
import re
import subprocess
from pathlib import Path

from tests import sp500
from tests.running import COMMAND, environment

ROOT = Path(__file__).parents[1]
PATH = {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
ADDRESS = "http://127.0.0.1:8000"  # of the service in the examples
# "README" is the project's, and "index" the manual's.
PAGES = {path.stem: path for path in sorted(ROOT.glob("docs/*.md"))}
PAGES |= {"index": PAGES["README"], "README": ROOT / "README.md"}


def page(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page(name), re.MULTILINE | re.DOTALL)


@functools.cache
def _test_sources():
    return "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/test_*.py"))


def without_own_test(language):
    """The pages with examples in `language` that no test reads by name, through `blocks` or
    `results`. tests/test_guides.py runs these, so a new page is tested without being listed."""

    def has_own(name):
        calls = [f'blocks("{name}", "{language}")']
        calls += [f'results(service, "{name}"'] if language == "json" else []
        return any(call in _test_sources() for call in calls)

    return [name for name in PAGES if blocks(name, language) and not has_own(name)]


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
    requests = re.findall(r"`POST /v1/([\w-]+)`\n\n```json\n(.*?)```", page(name), re.DOTALL)
    for route, body in requests:
        for word, value in {"FIT": jobs[-1]["id"] if jobs else None, **ids}.items():
            body = body.replace(f'"{word}"', json.dumps(value))
        jobs.append(service.run(route, {"seed": 1, **json.loads(body)}))
    assert len(jobs) == len(blocks(name, "json")) > 0
    return [job["result"] for job in jobs]
