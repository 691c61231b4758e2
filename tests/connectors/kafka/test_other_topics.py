"""Topics that are made again, or given more partitions, under running workers."""

import json
import signal
import time

from tests.connectors.kafka.harness import eventually, logged, run_offline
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
