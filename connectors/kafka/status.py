"""What a worker shows of itself: /metrics, /healthz and /readyz, and logs as JSON lines."""

import json
import logging
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import prometheus_client

from ..errors import UserError
from ..metrics import Metrics

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        line |= {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class _Seldom(logging.Filter):
    """The client repeats its complaints many times a second. Each gets through once a minute."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[Any, ...], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        # One line of the client reports many causes, and the first must not hide the others.
        causes = [type(part) for part in record.args or () if isinstance(part, Exception)]
        place = record.pathname, record.lineno, *causes
        if record.name.startswith("kafka") and record.created - self._last.get(place, 0.0) < 60:
            return False
        self._last[place] = record.created
        return True


def log_as_json() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    handler.addFilter(_Seldom())
    logging.basicConfig(handlers=[handler], level=logging.ERROR, force=True)
    logging.getLogger("streamfill").setLevel(logging.INFO)


def serve_status(metrics: Metrics, host: str, port: int, patience: float) -> None:
    """A worker is healthy if its loop has turned within `patience` seconds."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            checks = {"/healthz": metrics.silence() < patience, "/readyz": metrics.ready}
            status, kind, body = 404, "text/plain", b"not found\n"
            if path == "/metrics":
                status, kind = 200, "text/plain; version=0.0.4; charset=utf-8"
                body = prometheus_client.generate_latest()
            elif path in checks:
                status, body = (200, b"ok\n") if checks[path] else (503, b"no\n")
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *arguments: Any) -> None:
            pass

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        raise UserError(f"can't serve metrics on port {port}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, daemon=True).start()
    logging.getLogger("streamfill").info("serving metrics", extra={"port": server.server_port})
