"""Application logging as JSON or text: one line an event, with the id of the request that caused it."""

import json
import logging
import re
import secrets
import sys
from contextvars import ContextVar
from datetime import UTC, datetime
from itertools import count
from typing import Any, Literal

REQUEST_ID: ContextVar[bytes | None] = ContextVar("request_id", default=None)

_SAFE_REQUEST_ID = re.compile(rb"[A-Za-z0-9._:=/+-]{1,128}")
_PROCESS = secrets.token_hex(6).encode()
_request_ids = (b"%b-%x" % (_PROCESS, number) for number in count())


def choose_request_id(offered: bytes | None) -> bytes:
    """The caller's `X-Request-ID`, if it is safe in a header and a log, and otherwise a new one."""
    return offered if offered and _SAFE_REQUEST_ID.fullmatch(offered) else next(_request_ids)


class JsonFormatter(logging.Formatter):
    """Formats a record as one line of JSON. Its `fields`, passed in `extra`, become keys of the line."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "process": record.process,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if request_id := REQUEST_ID.get():
            line["request_id"] = request_id.decode()
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


class TextFormatter(logging.Formatter):
    """Formats a record for a terminal: level, message and request id."""

    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        request_id = REQUEST_ID.get()
        return f"{record.levelname:<8} {record.message}" + (f" [{request_id.decode()}]" if request_id else "")


def logging_config(log_format: Literal["json", "text"] | None) -> dict[str, Any]:
    """The logging configuration, for `dictConfig`. Uvicorn applies it again in each worker."""
    as_text = log_format == "text" if log_format else sys.stderr.isatty()
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"line": {"()": TextFormatter if as_text else JsonFormatter}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "line", "stream": "ext://sys.stderr"}},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {name: {"level": "INFO"} for name in ("coat_service", "coat_store", "uvicorn")},
    }
