"""The clients of one Kafka cluster."""

import contextlib
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

from kafka import KafkaAdminClient, KafkaProducer, errors

from ...messages.registry import Headers
from ...notices.errors import UserError
from ..options import Service
from .consumer import Consumer
from .security import Tokens, security

Result = TypeVar("Result")
Client: TypeAlias = Any  # an object of kafka-python, which has no types

LARGEST_MESSAGE = 16 * 2**20  # that is written, if a topic takes it
CONNECT_SECONDS = 4
TROUBLE = (errors.KafkaError, OSError)  # what a broker that is down or busy can cause


class Message(Protocol):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Headers


class Cluster:
    def __init__(self, options: Service) -> None:
        if options.bootstrap is None:
            raise UserError("name a broker with --bootstrap HOST:PORT")
        self.options = options
        self._common: dict[str, object] = {
            "bootstrap_servers": [server.strip() for server in options.bootstrap.split(",")],
            "client_id": "streamfill",
            "bootstrap_timeout_ms": CONNECT_SECONDS * 1000,
            "reconnect_backoff_max_ms": 1000,
            "retry_backoff_ms": 10,  # a transaction often has to wait a moment for the last to end
        }
        self._common |= security(options)

    def check_login(self) -> None:
        """The client would hide why it has no token."""
        if isinstance(tokens := self._common.get("sasl_oauth_token_provider"), Tokens):
            tokens.token()

    def admin(self) -> Client:
        return KafkaAdminClient(**self._common)

    def consumer(self, **more: object) -> Client:
        usual = {
            "enable_auto_commit": False,
            "isolation_level": "read_committed",
            "auto_offset_reset": "earliest",
            "allow_auto_create_topics": False,
            "metrics_enabled": False,
            "fetch_max_wait_ms": 100,
        }
        return Consumer(**self._common | usual | more)

    def producer(self, *, transactional: bool, batch: int = 2**18) -> Client:
        usual: dict[str, object] = {"linger_ms": 20, "batch_size": batch, "metrics_enabled": False}
        if transactional:
            usual["transactional_id"] = f"{self.options.name}.{uuid.uuid4().hex}"
            usual["transaction_timeout_ms"] = int(1000 * self.transaction_seconds)
        return KafkaProducer(**self._common | usual, max_request_size=2 * LARGEST_MESSAGE)

    @property
    def transaction_seconds(self) -> float:
        """How long a worker that died in a transaction can hold up its readers."""
        return max(self.options.session_timeout, 4.0)


class Errand(Generic[Result]):
    """Client calls on a thread of their own, since they would block for ever while the broker is
    down, and since other work can go on meanwhile."""

    def __init__(self, seconds: float, work: Callable[[], Result]) -> None:
        self._seconds, self._deadline = seconds, time.monotonic() + seconds
        self._outcome = Future[Result]()
        threading.Thread(target=self._run, args=[work], daemon=True).start()

    @property
    def is_over(self) -> bool:
        return self._outcome.done() or time.monotonic() > self._deadline

    def wait(self) -> None:
        wait([self._outcome], max(self._deadline - time.monotonic(), 0.0))

    def result(self) -> Result:
        self.wait()
        if not self._outcome.done():
            raise errors.KafkaTimeoutError(f"no answer in {self._seconds:g} s")
        return self._outcome.result()

    def _run(self, work: Callable[[], Result]) -> None:
        try:
            self._outcome.set_result(work())
        except Exception as error:
            self._outcome.set_exception(error)


def within(seconds: float, work: Callable[[], Result]) -> Result:
    return Errand(seconds, work).result()


def close_quietly(close: Callable[[], object], seconds: float = 2.0) -> None:
    with contextlib.suppress(Exception):
        within(seconds, close)
