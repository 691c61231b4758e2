"""Exactly once, whatever happens to the workers and the broker. `make chaos` is the long form."""

import itertools
import random
import signal
import threading
import time

from tests.connectors.kafka.harness import by_stream, eventually, run_offline
from tests.support import feed

KILLS = 3


def test_every_step_comes_once_through_kills_freezes_and_a_broker_restart(site, broker, tmp_path):
    chance, ticks, calm = random.Random(KILLS), [], threading.Event()

    def produce():
        """Blocks that end on a whole step, until the trouble is over."""
        for first in itertools.count(0, 100):
            ticks.extend(block := feed(100, 6, first))
            for at in range(0, len(block), 20):
                site.send(block[at : at + 20])
                calm.wait(0.05)
            if calm.is_set():
                return

    def start(command="serve"):
        own = ["--interval", "2", "--history", "200"] * (command == "repair")
        return site.start(command, "--step", "1", "--commit-interval", "0.03", *own)

    def await_progress():
        seen = len(site.messages("filled"))
        eventually(lambda: len(site.messages("filled")) > seen, 90)
        time.sleep(chance.uniform(0, 0.5))

    workers, repairer = [start(), start()], start("repair")
    producer = threading.Thread(target=produce, daemon=True)
    producer.start()
    for kill in range(KILLS):
        await_progress()
        workers.pop(chance.randrange(len(workers))).kill()
        workers.append(start())
        if kill % 3 == 1:
            repairer.kill()
            repairer = start("repair")
        eventually(lambda: "restored" in workers[-1].log(), 90)

    await_progress()
    restores = workers[1].log().count("restored")
    workers[0].send_signal(signal.SIGSTOP)
    eventually(lambda: workers[1].log().count("restored") > restores)
    await_progress()
    workers[0].send_signal(signal.SIGCONT)

    workers.append(start())
    eventually(lambda: "restored" in workers[-1].log(), 90)
    workers.pop(1).terminate()
    await_progress()
    broker.process.terminate()
    broker.process.wait()
    broker.start()

    await_progress()
    calm.set()
    producer.join()
    expected = run_offline(tmp_path, ticks, "--step", "1")
    site.records(at_least=len(expected), seconds=180)
    time.sleep(1)
    assert by_stream(site.records()) == expected
    assert all(worker.poll() is None for worker in workers)

    def revisions():
        found = {}
        for record in site.records("repaired"):
            found.setdefault((record["stream"], record["time"]), []).append(record["revision"])
        return found

    gaps = {(record["stream"], record["time"]) for record in expected if record["filled"]}
    eventually(lambda: revisions().keys() == gaps, 180)
    assert all(numbers == list(range(1, len(numbers) + 1)) for numbers in revisions().values())
