"""JSON logs, one object a line on standard error."""

import logging
import re
import sys
from contextvars import ContextVar
from datetime import UTC, datetime

import orjson

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
job_id: ContextVar[str | None] = ContextVar("job_id", default=None)

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message", "data"}
_URL_PASSWORD = re.compile(r"(://[^/:@\s]*:)[^@\s]+@")


def without_passwords(text: str) -> str:
    return _URL_PASSWORD.sub(r"\1***@", text)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": without_passwords(record.getMessage()),
            "request_id": request_id.get(),
            "job_id": job_id.get(),
            **{key: value for key, value in vars(record).items() if key not in _STANDARD},
        }
        if record.exc_info:
            entry["exception"] = without_passwords(self.formatException(record.exc_info))
        present = {key: value for key, value in entry.items() if value is not None}
        return orjson.dumps(present, default=str).decode()


def configure(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    # Libraries stay at warning: their lower levels print URLs and whole payloads.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    # It warns each time that it cleans up after an error which we have logged once.
    logging.getLogger("psycopg").setLevel(logging.ERROR)
    for package in ("service", "worker"):
        logging.getLogger(package).setLevel(level.upper())
    logging.captureWarnings(True)
