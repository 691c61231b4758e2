"""What both workers say of ticks that they can't use. The tests share one running pair."""

import resource

import pytest

from tests.connectors.kafka.harness import Deployment, eventually, logged
from tests.connectors.kafka.test_running import with_status


@pytest.fixture(scope="module")
def pair(broker, tmp_path_factory):
    site = Deployment(broker.address, tmp_path_factory.mktemp("pair"), partitions=1)
    flags = "--step", "1", "--history", "20"
    site.workers = [with_status(site, job, *flags) for job in ("serve", "repair")]
    try:
        eventually(lambda: all(logged(worker, '"restored"') for worker in site.workers))
        yield site
    finally:
        site.close()


def ticks(stream, times):
    return [{"stream": stream, "time": t, "values": {"a": t}} for t in times]


def rejected(site, key, count):
    """The headers of so many rejected messages of that key."""

    def found():
        return [dict(own.headers) for own in site.messages("rejected") if own.key == key]

    eventually(lambda: len(found()) >= count)
    return found()


def test_a_backlog_older_than_the_history_has_its_own_kind_a_count_and_a_warning(pair):
    pair.send(ticks("old", [0, 1, *range(60, 70), 10, 11, 12, 55]))
    assert [own["kind"] for own in rejected(pair, b"old", 4)] == [b"too_old"] * 3 + [b"late"]
    counted = 'streamfill_rejected_messages_total{reason="too_old"} 3.0'
    eventually(lambda: all(counted in worker.get("/metrics")[1] for worker in pair.workers))
    for worker in pair.workers:
        (line,) = logged(worker, "older than history")
        assert (line["stream"], "--history" in line["remedy"]) == ("old", True)


def test_a_worker_that_is_short_of_memory_refuses_new_streams_and_serves_the_others(pair):
    def limit(size):
        for worker in pair.workers:
            resource.prlimit(worker.pid, resource.RLIMIT_RSS, (size, resource.RLIM_INFINITY))

    def steps(stream):
        return [own["time"] for own in pair.records() if own["stream"] == stream]

    pair.send(ticks("grown", range(5)))
    eventually(lambda: pair.committed("repair") == len(pair.messages("ticks")) and steps("grown"))
    limit(2**26)
    pair.send(ticks("fresh", range(2)) + ticks("grown", [5]))
    assert all(b"short of memory" in own["reason"] for own in rejected(pair, b"fresh", 2))
    eventually(lambda: all(logged(worker, "short of memory") for worker in pair.workers))
    limit(resource.RLIM_INFINITY)
    pair.send(ticks("fresh", range(2, 4)))
    eventually(lambda: (steps("grown"), steps("fresh")) == ([*range(6)], [2, 3]))


class Unchecked(str):
    """A header's name, as a client that does not check it would write it."""

    def encode(self, encoding):
        return super().encode(encoding, "surrogatepass")


def test_a_lone_surrogate_stops_nothing_wherever_it_is(pair):
    lone = "\ud800".encode(errors="surrogatepass")
    bad = [b'{"stream": "\\ud800", "a": 1}', b'{"\\udc00": 1}', b'{"%s": 1}' % lone]
    for value in bad:
        pair.send_raw(value, b"lone", headers=[(Unchecked("\ud800"), lone)])
    for t in range(2):
        pair.send_raw(b'{"time": %d, "a": 1}' % t, lone, headers=[(Unchecked("\ud800"), lone)])
    found = rejected(pair, b"lone", len(bad))
    assert {(own["kind"], own[r"\xed\xa0\x80"]) for own in found} == {(b"unreadable", lone)}
    eventually(lambda: sum(own.key == lone for own in pair.messages("filled")) == 2)
    assert pair.records()[-1]["stream"] == r"\xed\xa0\x80"
    for worker in pair.workers:
        eventually(lambda worker=worker: r'stream="\\xed\\xa0\\x80"' in worker.get("/metrics")[1])
