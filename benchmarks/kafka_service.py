"""The Kafka worker against a bare transactional loop, on a real broker in the same run."""

import gc
import itertools
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from kafka import OffsetAndMetadata, TopicPartition
from streamfill.connectors.kafka.client.cluster import Cluster
from streamfill.connectors.kafka.client.topics import Topics, ensure_topics
from streamfill.connectors.kafka.options import Service

from benchmarks.feeds import table, ticks, verdict
from tests.broker.launch import Broker, free_port
from tests.connectors.kafka.harness import Deployment, eventually, fetch

INTERVAL, STREAMS, STEPS, DEVICES = 0.1, 100, 1_000, 1_000
TURN, PATIENCE = 3.0, 300.0  # seconds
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
    """The peer: consume, and produce a record of the same size, in transactions."""
    cluster = Cluster(Service(bootstrap=address, name=name, session_timeout=120))
    topics = Topics.of(cluster.options, "serve")
    ensure_topics(cluster, topics, "serve")
    consumer, producer = (
        cluster.consumer(group_id=f"{name}.bare{interval}", max_poll_records=1_000),
        cluster.producer(transactional=True),
    )
    producer.init_transactions()
    consumer.subscribe([topics.ticks])
    gc.freeze()  # as the worker does
    gc.set_threshold(50_000, 20, 100)
    record, waiting, offsets, done, due = b"x" * size, [], {}, 0, 0.0
    while not consumer.assignment():
        consumer.poll(100)
    print("joined", flush=True)
    while done < total:
        for where, batch in consumer.poll(10).items():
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


class Bare:
    def __init__(self, site, size, total, interval):
        arguments = map(str, (site.address, site.name, size, total, interval))
        command = [sys.executable, "-m", __spec__.name, *arguments]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE)
        self.site, self.job = site, f"bare{interval}"
        site.processes.append(self.process)
        self.process.stdout.readline()


class Served:
    def __init__(self, site, *flags, job="serve", until='"restored"', step="1"):
        self.site, self.port, self.job = site, free_port(), job
        flags = "--step", step, "--commit-interval", INTERVAL, *flags
        status = "--metrics-port", self.port, "--metrics-host", "127.0.0.1"
        self.process = site.start(job, "--session-timeout", "120", *flags, *status)
        eventually(lambda: until in self.process.log(), 600)

    def metric(self, name):
        lines = re.findall(rf"(?m)^streamfill_{name}\S* (\S+)", fetch(self.port, "/metrics")[1])
        return sum(map(float, lines))

    def await_ticks(self, total):
        while taken(self) < total:
            time.sleep(0.1)

    def processor_seconds(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def megabytes(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1000


def taken(worker):
    """By its group's offsets. Scraping this often would slow it."""
    return worker.site.committed(worker.job) or 0


def signal_all(workers, number):
    for worker in workers:
        worker.process.send_signal(number)


def in_turns(teams, total, done=taken):
    """The seconds that each team of stopped workers needs to get so far.

    The machine's speed drifts, so they take turns, and the one that is behind goes next.
    """
    seconds, progress = [0.0] * len(teams), [0] * len(teams)
    while progress[k := progress.index(min(progress))] < total:
        assert seconds[k] < PATIENCE, f"stuck at {progress[k]} of {total}"
        start = time.monotonic()
        signal_all(teams[k], signal.SIGCONT)
        while progress[k] < total and time.monotonic() - start < TURN:
            time.sleep(0.05)
            progress[k] = done(teams[k][0])
        signal_all(teams[k], signal.SIGSTOP)
        seconds[k] += time.monotonic() - start
    signal_all(itertools.chain(*teams), signal.SIGCONT)
    return seconds


def record_size(broker, folder, model):
    site = Deployment(broker.address, folder)
    load(site, 1, range(200))
    site.finish("serve", "--once", "--step", "1", *MODELS[model])
    sizes = [len(message.value) for message in site.messages("filled")]
    site.close(quietly=True)
    return sum(sizes) // len(sizes)


def throughput(broker, folder, model, target):
    site, total = Deployment(broker.address, folder, 6), STREAMS * STEPS
    size, worker = record_size(broker, folder, model), Served(site, *MODELS[model])
    workers = [worker, *(Bare(site, size, total, interval) for interval in (INTERVAL, 1.0))]
    signal_all(workers, signal.SIGSTOP)
    load(site, STREAMS, range(STEPS))
    rate, peer, patient = (total / s for s in in_turns([[own] for own in workers], total))
    delays = latencies(site, rate / 2)
    print(f"{model}: {rate:,.0f} ticks a second, and the bare loop {peer:,.0f}")
    verdict("  throughput over the bare loop's", rate / peer, at_least=target, unit="x")
    print(
        f"  {rate / patient:.2f} x if that commits once a second, as a worker with a backlog does"
    )
    what = "  at half that load, 99th percentile from tick to record, in intervals"
    verdict(what, np.quantile(delays, 0.99) / INTERVAL, at_most=2, unit="x")
    site.close(quietly=True)


def latencies(site, rate, seconds=15):
    """From sending a tick to reading its record, on one partition."""
    reader = Cluster(Service(bootstrap=site.address)).consumer(fetch_max_wait_ms=5)
    reader.assign([where := TopicPartition(f"{site.name}.filled", 0)])
    reader.seek(where, reader.end_offsets([where])[where])
    sent, delays, start = {}, [], time.monotonic()
    for step in range(STEPS, STEPS + int(seconds * rate / STREAMS)):
        while (wait := start + (step - STEPS) * STREAMS / rate - time.monotonic()) > 0:
            for message in reader.poll(1000 * wait).get(where, ()):
                record = json.loads(message.value)
                # A step with a gap can close only when the next tick comes, so time runs from that.
                closing = record["time"] + bool(record["filled"])
                delays += [time.monotonic() - sent[closing]] if closing in sent else []
        sent[step] = time.monotonic()
        for value, key in messages(STREAMS, [step]):
            site.send_raw(value, key)
    return delays[len(delays) // 10 :]


def spent_in_turns(teams, total, done=taken):
    """For each team: its seconds, and the processor's seconds that its busiest worker spent."""
    before = [[worker.processor_seconds() for worker in team] for team in teams]
    seconds = in_turns(teams, total, done)
    return [
        (own, max(worker.processor_seconds() - then for worker, then in zip(*pair, strict=True)))
        for own, *pair in zip(seconds, teams, before, strict=True)
    ]


def stopped_team(broker, folder, count, *flags, job="serve"):
    """Workers that share the partitions of a topic of their own."""
    site = Deployment(broker.address, folder, 6)
    team = [Served(site, *MODELS["auto"], *flags, job=job) for _ in range(count)]
    eventually(lambda: [own.metric("assigned_partitions") for own in team] == [6 // count] * count)
    time.sleep(5 * ("--fleet-field" in flags))  # for the group that rekeys
    signal_all(team, signal.SIGSTOP)
    return team


def close_all(teams):
    for team in teams:
        team[0].site.close(quietly=True)


def repairs(broker, folder, streams=10, steps=10_000):
    teams = [stopped_team(broker, folder, 1, job=job) for job in ("serve", "repair")]
    teams.append(stopped_team(broker, folder, 1, "--history", "5000", job="repair"))
    for (worker,) in teams:
        load(worker.site, streams, range(steps))
    serve, repair, longer = (streams * steps / own for own in in_turns(teams, streams * steps))
    print(f"repair: {repair:,.0f} ticks a second, and serve {serve:,.0f}")
    verdict("  throughput over serve's", repair / serve, at_least=1, unit="x")
    print(f"  {longer / serve:.2f} x with a history of 5,000")
    close_all(teams)


def scale_out(broker, folder):
    """The broker needs a core too, so the measure is the busiest worker's processor time."""
    teams = [stopped_team(broker, folder, count) for count in (1, 2)]
    for team in teams:
        load(team[0].site, 6 * STREAMS, range(STEPS // 5))
    (_, one), (_, two) = spent_in_turns(teams, 6 * STREAMS * (STEPS // 5))
    print(f"One worker takes {one:.1f} s of a core, and the busier of two {two:.1f}")
    verdict("  two workers over one", one / two, at_least=1.8, unit="x")
    close_all(teams)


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


def fleets(broker, folder, steps=250):
    runs = (1, "--ignore", "site"), (1, "--fleet-field", "site"), (2, "--fleet-field", "site")
    teams = [stopped_team(broker, folder, *run) for run in runs]
    for team in teams:
        load_devices(team[0].site, range(steps))
    reader = Cluster(Service(bootstrap=broker.address)).consumer()

    def published(worker):
        wanted = [TopicPartition(f"{worker.site.name}.filled", k) for k in range(6)]
        return sum(reader.end_offsets(wanted).values())

    (apart, _), (together, one), (_, two) = spent_in_turns(teams, DEVICES * (steps - 1), published)
    assert not sum(own.metric("rejected_messages_total") for own in itertools.chain(*teams))
    memory = [team[0].megabytes() for team in teams]
    print(f"{DEVICES:,} devices take {apart:.1f} s and {memory[0]:.0f} MB apart, ", end="")
    print(f"and {together:.1f} s and {memory[1]:.0f} MB in fleets of 50")
    verdict("  their speed over that apart", apart / together, at_least=0.7, unit="x")
    verdict("  their memory over that apart", memory[1] / memory[0], at_most=1.5, unit="x")
    print(f"  one worker takes {one:.1f} s of a core, and the busier of two {two:.1f}")
    verdict("  two workers over one", one / two, at_least=1.7, unit="x")
    close_all(teams)


def many_streams(broker, folder, streams=10_000, rounds=4, steps=25):
    """They are told no period, and first look for one in the last round."""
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


def at_their_pace(broker, folder, history=5):
    """Each stream ticks once a minute by the wall clock, and they are spread over the minute."""

    def send(site, message, minute):
        at = time.strftime('"%Y-%m-%dT%H:%M:00Z"', time.gmtime(60 * minute)).encode()
        site.send_raw(re.sub(rb"\d+", at, message[0], count=1), message[1])

    for streams, partitions in (100, 1), (10_000, 6):
        site = Deployment(broker.address, folder, partitions)
        now = int(time.time() // 60)
        for step in range(history):
            for message in messages(streams, [step]):
                send(site, message, now - history + 1 + step)
        (worker := Served(site, "--period", "24", step="1m")).await_ticks(streams * history)
        time.sleep(-time.time() % 60)
        start, before = time.time(), worker.processor_seconds()
        for k, message in enumerate(messages(streams, [history])):
            time.sleep(max(start + 55 * k / streams - time.time(), 0))
            send(site, message, int(start // 60))
        time.sleep(max(start + 60 - time.time(), 0))
        share = (worker.processor_seconds() - before) / (time.time() - start)
        assert not worker.metric("rejected_messages_total")
        print(f"{streams:,} streams with a tick a minute take {share:.2f} of a core")
        site.close(quietly=True)


def main(parts):
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(folder, free_port(), tuned=True)
        try:
            broker.start()
            for model, target in ("miw", 0.7), ("auto", 0.5):
                if model in parts:
                    throughput(broker, folder, model, target)
            named = {"repair": repairs, "scale": scale_out, "fleets": fleets, "many": many_streams}
            for name, part in (named | {"pace": at_their_pace}).items():
                if name in parts:
                    part(broker, folder)
        finally:
            broker.stop()


if __name__ == "__main__":
    if len(sys.argv) == 6:
        forward(*sys.argv[1:3], *map(int, sys.argv[3:5]), float(sys.argv[5]))
    else:
        main(sys.argv[1:] or ["miw", "auto", "repair", "scale", "fleets", "many", "pace"])
