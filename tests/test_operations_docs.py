"""Runs the examples of docs/api.md and docs/operations.md, and holds their tables to the code."""

import json
import re
import sqlite3
from contextlib import closing

from service.settings import Settings
from service.webhooks.sender import signed_headers
from tests.manual import ROOT, blocks, page, run, shell
from tests.receiver import SECRET
from tests.running import regimevol


def test_the_requests(service):
    job, batch, refusal, schedule = (shell(b, ROOT, URL=service.url) for b in blocks("api", "sh"))
    assert "step,return\n1," in job and "event: succeeded" in job
    assert json.loads(batch)["counts"]["succeeded"] == 1
    assert json.loads(refusal) == json.loads(blocks("api", "json")[0])
    assert '"status":"succeeded"' in schedule and '"paused":true' in schedule


def test_checking_a_webhook():
    body = blocks("api", "json")[1].encode()
    names = {"secret": SECRET, "body": body, "headers": signed_headers("msg_1", SECRET, body)}
    exec(*blocks("api", "python"), names)
    assert names["message"]["type"] == "job.succeeded"


def test_keys_and_backups(tmp_path, postgres):
    keys, sqlite_backup, postgresql_backup = blocks("operations", "sh")
    assert shell(keys + sqlite_backup, tmp_path, REGIMEVOL_DATA_DIR=tmp_path).startswith("risk\t")
    with closing(sqlite3.connect(tmp_path / "backup.db")) as db:
        assert db.execute("SELECT name FROM keys").fetchall() == [("risk",)]
    assert (tmp_path / "backup.db").stat().st_mode & 0o077 == 0
    (wrong := tmp_path / "wrong").mkdir()
    assert run(["bash", "-c", sqlite_backup], wrong, REGIMEVOL_DATA_DIR=wrong).returncode != 0
    assert list(wrong.iterdir()) == []

    original, restored = postgres.new_database(), postgres.new_database()
    script = f"regimevol keys create risk\n{postgresql_backup}pg_restore -d {restored} backup.dump"
    shell(script, tmp_path, REGIMEVOL_DATABASE_URL=original)
    assert "risk" in regimevol("keys", "list", env={"REGIMEVOL_DATABASE_URL": restored}).stdout


def test_every_setting_is_listed_with_its_default():
    rows = [row for row in (page("api") + page("operations")).splitlines() if row.startswith("|")]
    for name, field in Settings.model_fields.items():
        (row,) = (row for row in rows if f"| `REGIMEVOL_{name.upper()}` |" in row)
        assert not isinstance(field.default, int) or f"| {field.default} |" in row


def test_every_metric_is_listed(service):
    served = set(re.findall(r"^# TYPE (\w+)", service.get("/metrics").text, re.MULTILINE))
    listed = set(re.findall(r"`(regimevol_\w+)`", page("operations")))
    assert {name for name in served if not name.endswith("_created")} == listed
