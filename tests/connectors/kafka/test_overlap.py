"""A worker goes on while its last transaction is under way, on a real broker."""

import time

from tests.connectors.kafka.harness import by_stream, eventually, logged, run_offline

FAST = "--step", "1", "--model", "miw"
TICKS = [
    {"stream": stream, "time": step, "values": {"a": step % 7, "b": step % 3}}
    for step in range(300)
    for stream in "uvwxyz"
]
SLOW_COMMITS = """
import itertools, time
from kafka import KafkaProducer, errors

send, calls = KafkaProducer.send_offsets_to_transaction, itertools.count(1)

def slowly(*arguments):
    time.sleep(0.7)
    if next(calls) == {failing}:
        raise errors.KafkaError("refused")
    send(*arguments)

KafkaProducer.send_offsets_to_transaction = slowly
"""


def trickle(site, ticks):
    """So that there is work during each commit."""
    for start in range(0, len(ticks), 30):
        site.send(ticks[start : start + 30])
        time.sleep(0.1)


def test_the_work_done_beside_a_commit_that_fails_is_done_again(site):
    worker = site.start("serve", *FAST, env=site.patched(SLOW_COMMITS.format(failing=3)))
    eventually(lambda: logged(worker, "restored"))
    trickle(site, TICKS)
    assert by_stream(site.records(at_least=len(TICKS))) == run_offline(site.folder, TICKS, *FAST)
    assert len(logged(worker, "retrying")) == 1


def test_a_rebalance_waits_for_the_commit_and_so_costs_no_restore(site):
    first = site.start("serve", *FAST, env=site.patched(SLOW_COMMITS.format(failing=0)))
    eventually(lambda: logged(first, "restored"))
    site.start("serve", *FAST)
    trickle(site, TICKS)
    assert by_stream(site.records(at_least=len(TICKS))) == run_offline(site.folder, TICKS, *FAST)
    assert eventually(lambda: logged(first, "restored")[1:])[0]["kept"]
    assert not logged(first, "retrying")
