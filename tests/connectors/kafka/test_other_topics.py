"""Topics that are made again, copied, or given more partitions."""

import json
import signal
import time

from tests.connectors.kafka.harness import Deployment, eventually, logged, readings, run_offline
from tests.support import feed

SERVE = "serve", "--step", "1", "--model", "miw"
REPAIR = "repair", "--step", "1", "--method", "bridge", "--interval", "0.1"


def repaired_steps(site):
    return {record["time"] for record in site.records("repaired")}


def test_ticks_that_are_made_again_under_running_workers_lose_nothing(narrow):
    """First shorter than the old offset. Then longer, while the workers are frozen."""
    site, ticks = narrow, feed(40, 1) + feed(10, 1, 40) + feed(100, 1, 50)
    ticks[30]["values"]["a"] = None  # its step is still open when the first topic goes
    expected, workers = run_offline(site.folder, ticks, *SERVE[1:]), []
    for job in SERVE, REPAIR:
        workers.append(site.start(*job, "--session-timeout", "20"))
    eventually(lambda: all(logged(worker, '"restored"') for worker in workers))

    def send(part):
        site.send(part)
        eventually(lambda: site.committed("serve") == site.committed("repair") == len(part))

    send(ticks[:31])
    site.remake("ticks", lambda: all(logged(own, "was deleted") for own in workers))
    send(ticks[31:45])
    for worker in workers:
        worker.send_signal(signal.SIGSTOP)
    site.remake("ticks")
    site.send(ticks[45:])
    for worker in workers:
        worker.send_signal(signal.SIGCONT)
    assert site.records(at_least=len(expected)) == expected
    eventually(lambda: repaired_steps(site) == {own["time"] for own in expected if own["filled"]})
    assert [len(logged(own, "from its start")) for own in workers] == [2, 2]

    # Only a notice tells `repair` of this step, and it has read past that notice's offset.
    notice = [("streamfill.late", json.dumps([f"{site.name}.ticks", 0, 10**6, "s0", 149]).encode())]
    site.send_raw(b"", None, "rejected"), site.send_raw(b"", None, "rejected").get(10)
    site.send(feed(3, 1, 150))
    eventually(lambda: site.committed("repair") == len(ticks[45:]) + 3)
    site.remake("rejected")
    site.send_raw(b"", None, "rejected", headers=notice).get(10)
    eventually(lambda: 149 in repaired_steps(site))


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
    env = site.patched("import streamfill.connectors.kafka.pacing as p; p.LARGEST_COMMIT = 900")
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


def test_added_partitions_stop_the_worker_before_a_timer_closes_a_slot(narrow):
    site, worker = narrow, narrow.start("serve", "--step", "200ms", "--model", "miw")
    eventually(lambda: logged(worker, '"restored"'))
    site.send([{"stream": "s", "time": int(time.time() * 1000), "values": {"a": 1}}])
    site.records(at_least=3)
    worker.send_signal(signal.SIGSTOP)
    frozen = time.time()
    site.admin.create_partitions({f"{site.name}.ticks": 2})
    time.sleep(1)  # in which slots become due
    worker.send_signal(signal.SIGCONT)
    assert worker.wait(60) == 1
    assert "has 2 partitions, and had 1" in worker.log()
    assert "new --state-topic" in worker.log()
    assert max(record["time"] for record in site.records()) < 1000 * frozen
    assert site.committed("serve") == 1
