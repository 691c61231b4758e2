"""The Kafka worker against a bare transactional loop, on a real broker in the same run."""

import contextlib
import gc
import json
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition
from streamfill.connectors.kafka.client.cluster import Cluster
from streamfill.connectors.kafka.client.topics import Topics, ensure_topics
from streamfill.connectors.kafka.options import Service

from benchmarks.feeds import table, ticks, verdict
from tests.broker.launch import Broker, free_port
from tests.connectors.kafka.harness import Deployment, eventually, fetch

INTERVAL, STREAMS, STEPS, DEVICES = 0.1, 100, 1_000, 1_000
FEED = [json.dumps({n: v and round(v, 4) for n, v in t.items()}) for t in ticks(table(5_000))]
MODELS = {"miw": ("--model", "miw"), "auto": ("--period", "24")}


def messages(streams, steps):
    for step in steps:
        for stream in range(streams):
            values = FEED[(step + 37 * stream) % len(FEED) if step else 0]
            yield f'{{"time":{step},"values":{values}}}'.encode(), f"s{stream}".encode()


def load(site, streams, steps):
    for value, key in messages(streams, steps):
        site.send_raw(value, key)
    site.producer.flush()


def forward(address, name, size, total, interval):
    """The peer: consume, and produce a record of the same size, in transactions. Prints ticks/s."""
    cluster = Cluster(Service(bootstrap=address, name=name))
    topics = Topics.of(cluster.options, "serve")
    ensure_topics(cluster, topics, "serve")
    consumer, producer = (
        cluster.consumer(group_id=f"bare{interval}", max_poll_records=1_000),
        cluster.producer(transactional=True),
    )
    producer.init_transactions()
    consumer.subscribe([topics.ticks])
    gc.freeze()  # as the worker does
    gc.set_threshold(50_000, 20, 100)
    record, waiting, offsets, done, start, due = b"x" * size, [], {}, 0, None, 0.0
    while done < total:
        for where, batch in consumer.poll(1000 if start is None else 10).items():
            start = start or time.monotonic()
            waiting += [message.key for message in batch]
            offsets[where] = OffsetAndMetadata(batch[-1].offset + 1, "", -1)
        if waiting and (time.monotonic() >= due or done + len(waiting) >= total):
            due = time.monotonic() + interval
            producer.begin_transaction()
            for key in waiting:
                producer.send(topics.output, record, key)
            producer.flush()
            producer.send_offsets_to_transaction(offsets, consumer.group_metadata())
            producer.commit_transaction()
            done, waiting = done + len(waiting), []
    print(total / (time.monotonic() - start))


class Served:
    def __init__(self, site, *flags, job="serve", until='"restored"'):
        self.site, self.port, self.job = site, free_port(), job
        flags = "--step", "1", "--commit-interval", INTERVAL, *flags
        status = "--metrics-port", self.port, "--metrics-host", "127.0.0.1"
        self.process = site.start(job, "--session-timeout", "120", *flags, *status)
        eventually(lambda: until in self.process.log(), 600)

    def metric(self, name, prefix="streamfill_"):
        lines = re.findall(rf"(?m)^{prefix}{name}\S* (\S+)", fetch(self.port, "/metrics")[1])
        return sum(map(float, lines))

    def await_ticks(self, total):
        """By the group's offsets. Scraping this often would slow the worker."""
        admin, group = (
            KafkaAdminClient(bootstrap_servers=self.site.address),
            f"{self.site.name}.{self.job}",
        )
        while sum(at.offset for at in admin.list_group_offsets(group)[group].values()) < total:
            time.sleep(0.1)
        admin.close()

    def processor_seconds(self):
        return self.metric("seconds_total", "process_cpu_")

    def megabytes(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1000


def throughput(broker, folder, model, target):
    site, total = Deployment(broker.address, folder, 6), STREAMS * STEPS
    load(site, STREAMS, range(STEPS))
    worker, start = Served(site, *MODELS[model]), time.monotonic()
    worker.await_ticks(total)
    rate = total / (time.monotonic() - start)
    delays = latencies(site, rate / 2)
    worker.process.kill()
    bare = [
        sys.executable,
        "-m",
        __spec__.name,
        site.address,
        site.name,
        str(delays.pop()),
        str(total),
    ]
    peer, patient = (float(subprocess.check_output([*bare, str(s)])) for s in (INTERVAL, 1.0))
    print(f"{model}: {rate:,.0f} ticks a second, and the bare loop {peer:,.0f}")
    verdict("  throughput over the bare loop's", rate / peer, at_least=target, unit="x")
    print(
        f"  {rate / patient:.2f} x if that commits once a second, as a worker with a backlog does"
    )
    what = "  at half that load, 99th percentile from tick to record, in intervals"
    verdict(what, np.quantile(delays, 0.99) / INTERVAL, at_most=2, unit="x")
    site.close(quietly=True)


def latencies(site, rate, seconds=15):
    """From sending a tick to reading its record, on one partition. Last comes a record's size."""
    reader = Cluster(Service(bootstrap=site.address)).consumer(fetch_max_wait_ms=5)
    reader.assign([where := TopicPartition(f"{site.name}.filled", 0)])
    reader.seek(where, reader.end_offsets([where])[where])
    sent, delays, start, size = {}, [], time.monotonic(), 0
    for step in range(STEPS, STEPS + int(seconds * rate / STREAMS)):
        while (wait := start + (step - STEPS) * STREAMS / rate - time.monotonic()) > 0:
            for message in reader.poll(1000 * wait).get(where, ()):
                size, record = len(message.value), json.loads(message.value)
                # A step with a gap can close only when the next tick comes, so time runs from that.
                closing = record["time"] + bool(record["filled"])
                delays += [time.monotonic() - sent[closing]] if closing in sent else []
        sent[step] = time.monotonic()
        for value, key in messages(STREAMS, [step]):
            site.send_raw(value, key)
    return [*delays[len(delays) // 10 :], size]


def caught_up(site, workers, total):
    """Seconds until they have taken so many ticks, and the processor's seconds that each spent."""
    start, before = time.monotonic(), [worker.processor_seconds() for worker in workers]
    workers[0].await_ticks(total)
    seconds = time.monotonic() - start
    spent = [
        worker.processor_seconds() - then for worker, then in zip(workers, before, strict=True)
    ]
    for started in workers:
        started.process.kill()
    return seconds, spent


def repairs(broker, folder, streams=20, steps=5_000):
    site, total, rates = Deployment(broker.address, folder, 6), streams * steps, {}
    load(site, streams, range(steps))
    for job in "serve", "repair":
        rates[job] = total / caught_up(site, [Served(site, *MODELS["auto"], job=job)], total)[0]
    print(f"repair: {rates['repair']:,.0f} ticks a second, and serve {rates['serve']:,.0f}")
    verdict("  throughput over serve's", rates["repair"] / rates["serve"], at_least=1, unit="x")
    site.close(quietly=True)


def scale_out(broker, folder):
    """The broker needs a core too, so the measure is the busiest worker's processor time."""
    busiest = {}
    for count in 1, 2:
        site = Deployment(broker.address, folder, 6)
        workers = [Served(site, *MODELS["auto"]) for _ in range(count)]
        shares = [6 // count] * count
        eventually(lambda w=workers, s=shares: [o.metric("assigned_partitions") for o in w] == s)
        with frozen(workers):
            load(site, 6 * STREAMS, range(STEPS // 5))
        busiest[count] = max(caught_up(site, workers, 6 * STREAMS * (STEPS // 5))[1])
        site.close(quietly=True)
    print(f"One worker takes {busiest[1]:.1f} s of a core, and the busier of two {busiest[2]:.1f}")
    verdict("  two workers over one", busiest[1] / busiest[2], at_least=1.8, unit="x")


def load_devices(site, steps):
    """Of three series, at sites of 50, each keyed by its own name."""
    rows = [list(json.loads(tick).values()) for tick in FEED]
    for step in steps:
        for device in range(DEVICES):
            row = rows[(step + 37 * (device // 3)) % len(rows) if step else 0][3 * (device % 3) :]
            tick = {
                "time": step,
                "site": f"p{device // 50}",
                "values": dict(zip("abc", row, strict=False)),
            }
            site.send_raw(json.dumps(tick).encode(), f"d{device}".encode())
    site.producer.flush()


def serve_devices(broker, folder, count, flags, steps=250):
    """The seconds and each worker's processor seconds to catch up, and the most memory."""
    site = Deployment(broker.address, folder, 6)
    workers = [Served(site, *MODELS["auto"], *flags) for _ in range(count)]
    eventually(
        lambda: [own.metric("assigned_partitions") for own in workers] == [6 // count] * count
    )
    time.sleep(5)  # for the group that rekeys
    with frozen(workers):
        load_devices(site, range(steps))
    start, before = time.monotonic(), [worker.processor_seconds() for worker in workers]
    output = f"{site.name}.filled"
    reader = Cluster(Service(bootstrap=site.address)).consumer()
    wanted = [TopicPartition(output, k) for k in range(6)]
    while sum(reader.end_offsets(wanted).values()) < DEVICES * (steps - 1):
        time.sleep(0.1)
    seconds = time.monotonic() - start
    spent = [own.processor_seconds() - then for own, then in zip(workers, before, strict=True)]
    assert not sum(own.metric("rejected_messages_total") for own in workers)
    memory = max(worker.megabytes() for worker in workers)
    site.close(quietly=True)
    return seconds, spent, memory


def fleets(broker, folder):
    together = "--fleet-field", "site"
    runs = [(1, ("--ignore", "site")), (1, together), (2, together)]
    apart, one, two = (serve_devices(broker, folder, *run) for run in runs)
    print(f"{DEVICES:,} devices take {apart[0]:.1f} s and {apart[2]:.0f} MB apart, ", end="")
    print(f"and {one[0]:.1f} s and {one[2]:.0f} MB in fleets of 50")
    verdict("  their speed over that apart", apart[0] / one[0], at_least=0.7, unit="x")
    verdict("  their memory over that apart", one[2] / apart[2], at_most=1.5, unit="x")
    print(f"  one worker takes {one[1][0]:.1f} s of a core, and two", *(f"{s:.1f}" for s in two[1]))
    verdict("  two workers over one", one[1][0] / max(two[1]), at_least=1.7, unit="x")


@contextlib.contextmanager
def frozen(workers):
    for started in workers:
        started.process.send_signal(signal.SIGSTOP)
    yield
    for started in workers:
        started.process.send_signal(signal.SIGCONT)


def many_streams(broker, folder, streams=10_000, rounds=4, steps=25):
    """They are told no period, and have found one by the last round."""
    site, memory = Deployment(broker.address, folder, 6), []
    worker = Served(site)
    for turn in range(rounds):
        load(site, streams, range(turn * steps, (turn + 1) * steps))
        worker.await_ticks(streams * steps * (turn + 1))
        memory.append(worker.megabytes())
    print(f"{streams:,} streams of Auto over {streams * steps * rounds:,} ticks")
    verdict("  memory", max(memory) / 1000, at_most=1.5, unit="GB")
    written = worker.metric("state_bytes_total") / (streams * steps * rounds)
    print(f"  state written: {written:,.0f} bytes a tick")
    worker.process.terminate()
    worker.process.wait()
    load(site, streams, [rounds * steps])
    worker, start = Served(site, until="serving metrics"), time.monotonic()
    eventually(lambda: worker.metric("tick_latency_seconds_count"), 600)
    first = time.monotonic() - start
    worker.await_ticks(streams * (steps * rounds + 1))
    whole = time.monotonic() - start
    print(f"  after a restart, the first records take {first:.1f} s and all streams {whole:.1f} s")
    verdict("  the first over all", first / whole, at_most=0.1)
    site.close(quietly=True)


def main(parts):
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(folder, free_port())
        try:
            broker.start()
            for model, target in ("miw", 0.7), ("auto", 0.5):
                if model in parts:
                    throughput(broker, folder, model, target)
            named = {"repair": repairs, "scale": scale_out, "fleets": fleets, "many": many_streams}
            for name, part in named.items():
                if name in parts:
                    part(broker, folder)
        finally:
            broker.stop()


if __name__ == "__main__":
    if len(sys.argv) == 6:
        forward(*sys.argv[1:3], *map(int, sys.argv[3:5]), float(sys.argv[5]))
    else:
        main(sys.argv[1:] or ["miw", "auto", "repair", "scale", "fleets", "many"])
