"""State that meets a copy of its ticks, or a stranger, and the topics of --rekey."""

import itertools
import json

from kafka import KafkaProducer

from tests.connectors.kafka.harness import Deployment, eventually, logged, readings, run_offline
from tests.connectors.kafka.test_other_topics import REPAIR, SERVE, repaired_steps
from tests.support import feed


def copy_of(site, junk):
    """A mirror of its ticks and its state, in which so many offsets come first."""
    mirror = Deployment(site.address, site.folder, partitions=1)
    shape = {"num_partitions": 1, "replication_factor": 1, "configs": {"cleanup.policy": "compact"}}
    mirror.admin.create_topics({f"{mirror.name}.serve-state": shape}, wait_for_metadata=True)
    for _ in range(junk):
        mirror.send_raw(b"junk", None)
    for topic in "ticks", "serve-state":
        for own in site.messages(topic):
            mirror.send_raw(own.value, own.key, topic, timestamp_ms=own.timestamp)
    mirror.producer.flush()
    return mirror


def test_a_killed_workers_state_goes_on_in_a_copy_and_starts_over_in_a_stranger(narrow):
    site, ticks = narrow, feed(30, 1) + feed(60, 1, 30)
    expected, worker = run_offline(site.folder, ticks, *SERVE[1:]), site.start(*SERVE)
    site.send(ticks[:25])
    eventually(lambda: site.committed("serve") == 25)
    worker.kill()
    before = site.records(at_least=1)
    mirrors = [copy_of(site, junk) for junk in (0, 7)]
    site.remake("ticks")
    try:
        workers = []
        for own in site, *mirrors:
            own.send(ticks[25:])
            workers.append(own.start(*SERVE, "--once"))
        assert [worker.wait(120) for worker in workers] == [0, 0, 0]
        for own in mirrors:
            assert before + own.records(at_least=len(expected) - len(before)) == expected
            assert own.messages("rejected") == []
        eventually(lambda: readings(site.records()) >= readings(ticks[25:]))
        assert logged(workers[0], "from its start")
    finally:
        for own in mirrors:
            own.close()


def test_rekeying_follows_both_its_topics_and_more_partitions(narrow):
    site, ticks = narrow, feed(20, 1) + feed(40, 1, 20) + feed(50, 1, 60) + feed(20, 1, 110)
    parts = [[t for t in ticks if a <= t["time"] < a + n] for a, n in ((0, 20), (20, 40), (60, 50))]
    env = site.patched(
        "import streamfill.connectors.kafka.state.pacing as p; p.LARGEST_COMMIT = 900"
    )
    worker = site.start(*SERVE, "--rekey", env=env)
    for part, topic in zip(parts, ("ticks", "keyed", None), strict=True):
        site.send_raw(json.dumps(part).encode(), None)
        site.records(at_least=part[-1]["time"] + 1)
        if topic:
            site.remake(topic)
    site.admin.create_partitions({f"{site.name}.ticks": 2})
    rest = json.dumps(ticks[sum(map(len, parts)) :]).encode()
    site.new_producer()
    eventually(lambda: len(site.producer.partitions_for(f"{site.name}.ticks")) == 2)
    site.send_raw(rest, None, partition=1)
    assert site.records(at_least=130) == run_offline(site.folder, ticks, *SERVE[1:])
    assert worker.poll() is None
    offsets = [message.offset for message in site.messages("keyed")]
    assert offsets[-1] - len(offsets) > 5  # an array took several transactions, each with a marker


def test_both_workers_read_ticks_that_were_made_again_while_they_were_down(narrow):
    site, parts = narrow, (feed(30, 1), feed(50, 1, 30), feed(10, 1, 80))
    for part in parts:
        site.remake("ticks")
        site.send(part)
        workers = [site.start(*job, "--once") for job in (SERVE, REPAIR)]
        assert [worker.wait(120) for worker in workers] == [0, 0]
    expected = run_offline(site.folder, [*itertools.chain(*parts)], *SERVE[1:])
    assert site.records(at_least=len(expected)) == expected
    eventually(lambda: repaired_steps(site) == {own["time"] for own in expected if own["filled"]})


def test_a_copy_without_the_markers_of_transactions_needs_a_clean_stop(narrow):
    site, ticks, worker = narrow, feed(30, 1), narrow.start(*SERVE)
    producer = KafkaProducer(bootstrap_servers=site.address, transactional_id=site.name)
    producer.init_transactions()
    for part in ticks[:10], ticks[10:20]:
        producer.begin_transaction()
        for tick in part:
            producer.send(f"{site.name}.ticks", json.dumps(tick).encode(), b"s0")
        producer.commit_transaction()
    producer.close()
    eventually(lambda: site.committed("serve") == 22)
    unclean = copy_of(site, 0)
    worker.terminate(), worker.wait(30)
    clean, before = copy_of(site, 0), site.records()
    try:
        refused = unclean.finish(*SERVE, "--once")
        assert (refused.returncode, "Stop the workers cleanly" in refused.log()) == (1, True)
        clean.send(ticks[20:])
        assert clean.finish(*SERVE, "--once").returncode == 0
        assert before + clean.records(at_least=1) == run_offline(site.folder, ticks, *SERVE[1:])
    finally:
        unclean.close(), clean.close()
