"""Creating topics under the rules of managed services, which a stand-in for the admin enforces."""

import pytest
from kafka import errors
from streamfill.connectors.kafka.client.topics import TopicMaker, Topics
from streamfill.connectors.kafka.options import Service
from streamfill.connectors.notices.errors import UserError


class Admin:
    def __init__(self, brokers, refused=(), words="{}"):
        self.brokers, self.refused, self.words, self.topics = brokers, refused, words, {}

    def list_topics(self):
        return list(self.topics)

    def describe_cluster(self):
        return {"brokers": range(self.brokers)}

    def describe_topics(self, names):
        counts = {name: self.topics.get(name, {}).get("num_partitions", 0) for name in names}
        return [
            {"name": name, "error_code": 0 if count else 3, "partitions": range(count)}
            for name, count in counts.items()
        ]

    def describe_configs(self, resources, config_filter):
        return {}

    def create_topics(self, topics, wait_for_metadata):
        (topic,) = topics.values()
        for name in set(self.refused) & set(topic["configs"]):
            raise errors.PolicyViolationError(f"{topics} error_message={self.words.format(name)}")
        self.topics |= topics


def state_topic(admin, **options):
    options = Service(**options)
    TopicMaker(admin, options).ensure_all(Topics.of(options, "serve"), "serve")
    return admin.topics["streamfill.serve-state"]


@pytest.mark.parametrize(("brokers", "copies", "in_sync"), [(1, 1, "1"), (2, 2, "1"), (5, 3, "2")])
def test_topics_are_replicated(brokers, copies, in_sync):
    topic = state_topic(Admin(brokers))
    assert (topic["replication_factor"], topic["configs"]["min.insync.replicas"]) == (
        copies,
        in_sync,
    )
    assert int(topic["configs"]["max.message.bytes"]) <= 8_388_608


@pytest.mark.parametrize("words", ["You can't set {}", "Not allowed"])
def test_refused_settings_are_left_out(words):
    admin = Admin(3, ("segment.bytes", "segment.ms", "min.insync.replicas"), words)
    assert state_topic(admin)["configs"] == {
        "max.message.bytes": "8388608",
        "cleanup.policy": "compact",
    }


def test_compaction_is_never_left_out():
    with pytest.raises(UserError, match=r"cleanup\.policy.*Create it yourself"):
        state_topic(Admin(3, ["cleanup.policy"]))


def test_a_topic_of_ticks_that_is_made_again_fits_the_state():
    state_topic(admin := Admin(1), partitions=2)
    del admin.topics["streamfill.ticks"]
    state_topic(admin)
    assert admin.topics["streamfill.ticks"]["num_partitions"] == 2
