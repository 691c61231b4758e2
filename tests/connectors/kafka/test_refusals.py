"""What both workers say of ticks that they can't use. The tests share one running pair."""

import pytest

from tests.connectors.kafka.harness import Deployment, eventually, logged


@pytest.fixture(scope="module")
def pair(broker, tmp_path_factory):
    site = Deployment(broker.address, tmp_path_factory.mktemp("pair"), partitions=1)
    flags = "--step", "1", "--history", "20"
    site.workers = [site.with_status("serve", *flags), site.with_status("repair", *flags)]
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
