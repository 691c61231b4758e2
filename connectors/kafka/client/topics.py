"""The topics that a job needs, and making those that are absent."""

import contextlib
import logging
import threading
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from kafka import errors
from kafka.admin import ConfigResource

from streamfill._time.times import parse_span

from ...notices.errors import UserError
from ...notices.logs import warn_once
from ..options import Service
from .cluster import LARGEST_MESSAGE, Client, Cluster

AWAITED = 30.0  # seconds that whoever deleted a topic has to make it again, before a worker does

_LARGE = {"max.message.bytes": str(8 * 2**20)}  # the most that managed services allow
_COMPACT = _LARGE | {"cleanup.policy": "compact"}
# Small segments get compacted soon, which keeps a restore short.
_STATE = _COMPACT | {"segment.bytes": str(64 * 2**20), "segment.ms": "600000"}
_REFUSALS = (
    errors.PolicyViolationError,
    errors.InvalidConfigurationError,
    errors.InvalidRequestError,
)

_log = logging.getLogger("streamfill")


class Topics(NamedTuple):
    ticks: str
    output: str
    rejected: str
    state: str
    keyed: str | None
    anomalies: str | None = None
    more_ticks: tuple[str, ...] = ()

    @classmethod
    def of(cls, options: Service, job: str) -> Self:
        ticks, *more = dict.fromkeys(options.ticks_topic or [f"{options.name}.ticks"])
        topics = cls(
            ticks,
            options.output_topic or f"{options.name}.{'filled' if job == 'serve' else 'repaired'}",
            options.rejected_topic or f"{options.name}.rejected",
            options.state_topic or f"{options.name}.{job}-state",
            f"{options.name}.keyed" if options.keyed else None,
            (options.anomalies_topic or f"{options.name}.anomalies") if job == "serve" else None,
            tuple(more),
        )
        named = [name for name in (*topics[:-1], *more, topics.commands) if isinstance(name, str)]
        if len(set(named)) < len(named):
            raise UserError(f"the topics must differ, and they are {', '.join(named)}")
        return topics

    @property
    def sources(self) -> list[str]:
        return [self.ticks, *self.more_ticks]

    @property
    def commands(self) -> str:
        return f"{self.state}-commands"

    @property
    def input(self) -> str:
        """Where the streams take their ticks from."""
        return self.keyed or self.ticks


class Shapes(NamedTuple):
    """By topic."""

    limits: dict[str, int]  # bytes in a message
    partitions: dict[str, int]
    ids: Mapping[str, str | None] = {}


def describe_topics(admin: Client, names: list[str]) -> dict[str, tuple[str | None, int]]:
    """Each one's id, if the brokers give one, and its partitions, of which an absent one has 0."""
    return {
        described["name"]: (
            str(described.get("topic_id") or "") or None,
            len(described["partitions"]),
        )
        for described in admin.describe_topics(names)
    }


def await_topics(cluster: Cluster, names: Sequence[str], stopping: threading.Event) -> None:
    deadline = time.monotonic() + AWAITED
    with contextlib.closing(cluster.admin()) as admin:
        while not all(count for _, count in describe_topics(admin, list(names)).values()):
            if stopping.wait(0.2) or time.monotonic() > deadline:
                return


def ensure_topic(cluster: Cluster, topic: str, partitions: int | None = None) -> int:
    """A topic with the brokers' usual settings. Returns its number of partitions."""
    with contextlib.closing(cluster.admin()) as admin:
        return TopicMaker(admin, cluster.options).ensure(
            topic, partitions or cluster.options.partitions, {}
        )


def ensure_topics(cluster: Cluster, topics: Topics, job: str) -> Shapes:
    with contextlib.closing(cluster.admin()) as admin:
        return TopicMaker(admin, cluster.options).ensure_all(topics, job)


class TopicMaker:
    def __init__(self, admin: Client, options: Service) -> None:
        self._admin, self._options = admin, options

    def ensure_all(self, topics: Topics, job: str) -> Shapes:
        saved = describe_topics(self._admin, [topics.state])[topics.state][1]
        asked = "partitions" in self._options.model_fields_set or not saved
        wanted = self._options.partitions if asked else saved
        counts = {topic: self.ensure(topic, wanted, {}) for topic in topics.sources}
        if topics.keyed:
            counts[topics.keyed] = self.ensure(topics.keyed, saved or max(counts.values()), _LARGE)
        output, wanted = _COMPACT if job == "repair" else _LARGE, counts[topics.input]
        retention = self._retention() if job == "repair" else {}
        for topic, config in (
            (topics.output, output | retention),
            (topics.rejected, _LARGE),
            (topics.state, _STATE),
        ):
            counts[topic] = self.ensure(topic, wanted, config)
        if topics.anomalies and (count := self._if_allowed(topics.anomalies, wanted)):
            counts[topics.anomalies] = count
        if counts[topics.state] != wanted:
            raise UserError(
                f"{topics.state} has {counts[topics.state]} partitions and {topics.input} has "
                f"{wanted}, and they must match. Streams move when partitions are added, so start "
                "with a new --state-topic. `streamfill state export` and `import` keep the models"
            )
        configs = self._configs(list(counts)[len(topics.sources) :])
        if not retention.items() <= configs[topics.output].items():
            self._alter(topics.output, retention)
        if configs[topics.state].get("cleanup.policy", "compact") != "compact":
            raise UserError(f"{topics.state} must have cleanup.policy=compact, or it loses state")
        sizes = {
            topic: int(config.get("max.message.bytes", 2**20)) for topic, config in configs.items()
        }
        limits = {topic: min(size, LARGEST_MESSAGE) - 2_000 for topic, size in sizes.items()}
        found = describe_topics(self._admin, list(counts))
        return Shapes(limits, counts, {topic: identity for topic, (identity, _) in found.items()})

    def ensure(self, topic: str, partitions: int, configs: dict[str, str]) -> int:
        """Returns its number of partitions."""
        if topic not in self._admin.list_topics():
            try:
                self._create(topic, partitions, configs)
            except errors.TopicAlreadyExistsError:  # another worker was quicker
                pass
            except errors.TopicAuthorizationFailedError:
                raise UserError(
                    f"{topic} is absent or hidden from this user. Grant the ACL Create on it, or "
                    "create it and grant the ACLs Read and Write"
                ) from None
            except (errors.InvalidReplicationFactorError, *_REFUSALS) as error:
                raise UserError(
                    f"can't create {topic}: {str(error)[-400:]}. Create it yourself, or change "
                    "--replication or --partitions"
                ) from None
        if found := describe_topics(self._admin, [topic])[topic][1]:
            return found
        raise errors.UnknownTopicOrPartitionError(topic)

    def _retention(self) -> dict[str, str]:
        if (given := self._options.retention) is None:
            return {}
        if (span := parse_span(given)).unit == "number" or span.microseconds() < 1_000:
            raise UserError(f"--retention must be a duration such as 30d, got {given}")
        return {
            "cleanup.policy": "compact,delete",
            "retention.ms": f"{span.microseconds() / 1e3:.0f}",
        }

    def _alter(self, topic: str, configs: dict[str, str]) -> None:
        try:
            outcome = self._admin.alter_configs(
                [ConfigResource("TOPIC", topic, configs)], incremental=True
            )
            if (said := outcome["topic"][topic]) == "OK":
                _log.info("changed a topic's settings", extra={"topic": topic, "settings": configs})
                return
        except (ValueError, errors.TopicAuthorizationFailedError) as error:
            said = error
        raise UserError(
            f"can't give {topic} its --retention: {str(said)[-400:]}. Grant the ACLs "
            "DescribeConfigs and AlterConfigs on it, or set it yourself and leave the flag out"
        )

    def _if_allowed(self, topic: str, partitions: int) -> int | None:
        """ACLs that were enough before there was a topic of anomalies must still be."""
        reason = f"{topic} is hidden from this user: grant the ACL Write on it"
        answer = self._admin.describe_topics([topic])[0]["error_code"]
        try:
            if answer != errors.TopicAuthorizationFailedError.errno:
                return self.ensure(topic, partitions, {})
        except UserError as error:
            reason = str(error)
        warn_once("anomalies go into the records only", reason=reason)
        return None

    def _create(self, topic: str, partitions: int, configs: dict[str, str]) -> None:
        """A managed service may refuse settings. All but the cleanup policy can be done without."""
        copies = self._options.replication or min(len(self._admin.describe_cluster()["brokers"]), 3)
        shape = {"num_partitions": partitions, "replication_factor": copies}
        configs = configs | {"min.insync.replicas": str(2 if copies > 2 else 1)}
        while True:
            try:
                self._admin.create_topics(
                    {topic: shape | {"configs": configs}}, wait_for_metadata=True
                )
            except _REFUSALS as error:
                optional = [name for name in configs if name != "cleanup.policy"]
                if not optional:
                    raise
                # The client quotes the request first, and the broker's own words last.
                said = str(error).rpartition("error_message=")[2]
                refused = [name for name in optional if name in said] or optional[-1:]
                _log.warning(
                    "left out refused settings", extra={"topic": topic, "settings": refused}
                )
                configs = {name: value for name, value in configs.items() if name not in refused}
            else:
                _log.info("created a topic", extra={"topic": topic, **shape})
                return

    def _configs(self, topics: list[str]) -> dict[str, dict[str, str]]:
        """The client drops the broker's refusal, and gives no settings instead."""
        resources = [ConfigResource("TOPIC", topic) for topic in topics]
        found = self._admin.describe_configs(resources, config_filter="all").get("topic", {})
        for topic in (topic for topic in topics if not found.get(topic)):
            warn_once(
                "a topic's settings can't be seen: grant the ACL DescribeConfigs on it. Until then "
                "messages are kept under 1 MiB, and a state topic is trusted to be compacted",
                topic=topic,
            )
        return {t: {key: entry["value"] for key, entry in found.get(t, {}).items()} for t in topics}
