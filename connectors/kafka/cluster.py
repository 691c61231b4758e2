"""Connecting to Kafka, and the topics that a job needs."""

import contextlib
import logging
import ssl
import threading
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors
from kafka.admin import ConfigResource

from ..notices.errors import UserError
from .options import Service

Result = TypeVar("Result")
Client: TypeAlias = Any  # an object of kafka-python, which has no types

LARGEST_MESSAGE = 16 * 2**20  # that topics made here take
CONNECT_SECONDS = 4
TROUBLE = (errors.KafkaError, OSError)  # what a broker that is down or busy can cause

_log = logging.getLogger("streamfill")


class Message(Protocol):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


class Topics(NamedTuple):
    ticks: str
    output: str
    rejected: str
    state: str

    @classmethod
    def of(cls, options: Service, job: str) -> "Topics":
        given = (
            options.ticks_topic,
            options.output_topic,
            options.rejected_topic,
            options.state_topic,
        )
        usual = "ticks", "filled" if job == "serve" else "repaired", "rejected", f"{job}-state"
        topics = cls(*(a or f"{options.name}.{b}" for a, b in zip(given, usual, strict=True)))
        if len(set(topics)) < len(topics):
            raise UserError(f"the topics must differ, and they are {', '.join(topics)}")
        return topics


class Cluster:
    def __init__(self, options: Service) -> None:
        if options.bootstrap is None:
            raise UserError("name a broker with --bootstrap HOST:PORT")
        self.options = options
        self._common: dict[str, object] = {
            "bootstrap_servers": [server.strip() for server in options.bootstrap.split(",")],
            "client_id": "streamfill",
            "security_protocol": options.security_protocol,
            "bootstrap_timeout_ms": CONNECT_SECONDS * 1000,
            "reconnect_backoff_max_ms": 1000,
            "retry_backoff_ms": 10,  # a transaction often has to wait a moment for the last to end
        }
        if options.security_protocol.startswith("SASL"):
            if options.sasl_username is None or options.sasl_password is None:
                raise UserError("SASL needs --sasl-username and STREAMFILL_SASL_PASSWORD")
            self._common["sasl_mechanism"] = options.sasl_mechanism
            self._common["sasl_plain_username"] = options.sasl_username
            self._common["sasl_plain_password"] = options.sasl_password.get_secret_value()
        elif options.sasl_username is not None:
            raise UserError("a SASL user needs --security-protocol SASL_SSL or SASL_PLAINTEXT")
        if options.security_protocol.endswith("SSL"):
            self._common["ssl_context"] = _tls(options)
        elif options.ssl_cafile or options.ssl_certfile:
            raise UserError("certificates need --security-protocol SSL or SASL_SSL")

    def consumer(self, **more: object) -> Client:
        usual = {
            "enable_auto_commit": False,
            "isolation_level": "read_committed",
            "auto_offset_reset": "earliest",
            "allow_auto_create_topics": False,
            "metrics_enabled": False,
            "fetch_max_wait_ms": 100,
        }
        return KafkaConsumer(**self._common | usual | more)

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

    def ensure_input(self, topic: str) -> int:
        """Create the topic of ticks if it is absent. Returns its number of partitions."""
        with contextlib.closing(KafkaAdminClient(**self._common)) as admin:
            return self._ensure(admin, topic, self.options.partitions, {})

    def ensure(self, topics: Topics, job: str) -> dict[str, int]:
        """Create the job's topics where they are absent. Returns the largest message of each."""
        partitions = self.ensure_input(topics.ticks)
        large = {"max.message.bytes": str(LARGEST_MESSAGE)}
        compact = large | {"cleanup.policy": "compact"}
        # Small segments get compacted soon, which keeps a restore short.
        state = compact | {"segment.bytes": str(64 * 2**20), "segment.ms": "600000"}
        with contextlib.closing(KafkaAdminClient(**self._common)) as admin:
            self._ensure(admin, topics.output, partitions, compact if job == "repair" else large)
            self._ensure(admin, topics.rejected, partitions, large)
            if (found := self._ensure(admin, topics.state, partitions, state)) != partitions:
                raise UserError(
                    f"{topics.state} has {found} partitions and {topics.ticks} has {partitions}, "
                    "and they must match. Streams move when partitions are added, so start with "
                    "a new --state-topic"
                )
            configs = _configs(admin, topics[1:])
        if configs.get(topics.state, {}).get("cleanup.policy", "compact") != "compact":
            raise UserError(f"{topics.state} must have cleanup.policy=compact, or it loses state")
        sizes = {t: int(configs.get(t, {}).get("max.message.bytes", 2**20)) for t in topics[1:]}
        return {topic: min(size, LARGEST_MESSAGE) - 2_000 for topic, size in sizes.items()}

    def _ensure(self, admin: Client, topic: str, partitions: int, configs: dict[str, str]) -> int:
        if topic not in admin.list_topics():
            shape = {
                "num_partitions": partitions,
                "replication_factor": self.options.replication or -1,
            }
            try:
                admin.create_topics({topic: shape | {"configs": configs}}, wait_for_metadata=True)
                _log.info("created a topic", extra={"topic": topic, "partitions": partitions})
            except errors.TopicAlreadyExistsError:  # another worker was quicker
                pass
            except (
                errors.TopicAuthorizationFailedError,
                errors.InvalidReplicationFactorError,
            ) as error:
                raise UserError(f"can't create the topic {topic}: {type(error).__name__}") from None
        if found := len(admin.describe_topics([topic])[0]["partitions"]):
            return found
        raise errors.UnknownTopicOrPartitionError(topic)


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """Run client calls that would block for ever while the broker is down."""
    results: list[Result] = []
    failures: list[Exception] = []

    def run() -> None:
        try:
            results.append(work())
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(seconds)
    if not results:
        raise failures[0] if failures else errors.KafkaTimeoutError(f"no answer in {seconds:g} s")
    return results[0]


def close_quietly(close: Callable[[], object], seconds: float = 2.0) -> None:
    with contextlib.suppress(Exception):
        within(seconds, close)


def describe(error: BaseException) -> str:
    return str(error) if type(error).__name__ in str(error) else f"{type(error).__name__}: {error}"


def _configs(admin: Client, topics: tuple[str, ...]) -> dict[str, dict[str, str]]:
    """Empty if this user may not read them."""
    try:
        resources = [ConfigResource("TOPIC", topic) for topic in topics]
        found = admin.describe_configs(resources, config_filter="all").get("topic", {})
    except errors.TopicAuthorizationFailedError:
        return {}
    return {
        t: {key: entry["value"] for key, entry in entries.items()} for t, entries in found.items()
    }


def _tls(options: Service) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=options.ssl_cafile)
        if options.ssl_certfile:
            password = options.ssl_password.get_secret_value() if options.ssl_password else ""
            context.load_cert_chain(options.ssl_certfile, options.ssl_keyfile, password)
    except OSError as error:
        files = ", ".join(
            str(f) for f in (options.ssl_cafile, options.ssl_certfile, options.ssl_keyfile) if f
        )
        raise UserError(f"can't load the TLS files {files}: {error.strerror or error}") from None
    return context
