"""What a worker serves over HTTP: /metrics, /healthz and /readyz."""

import logging
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Protocol

import prometheus_client

from ..notices.errors import UserError


class Watched(Protocol):
    @property
    def obstacles(self) -> list[str]:
        """What keeps it from being ready."""

    def silence(self) -> float:
        """Seconds since its loop last turned."""


def serve_status(metrics: Watched, host: str, port: int, patience: float) -> None:
    """A worker is healthy if its loop has turned within `patience` seconds."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            stuck = [f"no turn in {patience:g} s"] * (metrics.silence() >= patience)
            faults = {"/healthz": stuck, "/readyz": metrics.obstacles}
            status, kind, body = 404, "text/plain; charset=utf-8", b"not found\n"
            if path == "/metrics":
                status, kind = 200, "text/plain; version=0.0.4; charset=utf-8"
                body = prometheus_client.generate_latest()
            elif path in faults:
                status = 503 if faults[path] else 200
                body = "".join(f"{line}\n" for line in faults[path] or ["ok"]).encode(
                    errors="replace"
                )
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *arguments: object) -> None:
            pass

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        raise UserError(f"can't serve metrics on port {port}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, daemon=True).start()
    logging.getLogger("streamfill").info("serving metrics", extra={"port": server.server_port})
