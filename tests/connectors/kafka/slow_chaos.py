"""`make chaos`: three brokers, both workers, a live feed, compaction, and fault after fault.

It runs twice: with streams apart, and with two fleets and a context, which are rekeyed. Of each ten
faults, one deletes the topic of ticks and makes it again. Two more import a backup and reset a
stream, while a worker is killed.
"""

import collections
import contextlib
import json
import os
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import confluent_kafka as other  # shares no code with the workers' client
import pytest
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

from tests.broker.launch import three_brokers
from tests.connectors.kafka.harness import Deployment, eventually, logged, readings, require

FAULTS = int(os.environ.get("CHAOS_FAULTS", "20"))
STEP, STREAMS = 500, 6  # ms
COMPACTING = {
    "cleanup.policy": "compact",
    "segment.ms": "3000",
    "delete.retention.ms": "90000",  # a broker that is down for longer misses markers for good
    "min.cleanable.dirty.ratio": "0.01",
    "min.insync.replicas": "2",
}
FLAGS = "--step", f"{STEP}ms", "--max-gap", "100000", "--session-timeout", "6"
FLEETS = "--fleet-field", "site", "--context", "weather", "--grace", "1"
OWN = {
    "serve": ("--model", "miw"),
    "repair": ("--method", "bridge", "--interval", "2", "--history", "600"),
}


class Feed(threading.Thread):
    """Live ticks with holes, in every codec. The first and the last step are whole."""

    def __init__(self, site, together):
        super().__init__(daemon=True)
        self.together = together
        self.topic, self.ticks, self.over, self.failures = f"{site.name}.ticks", [], False, []
        self.address, self.sending, self.held = site.address, threading.Lock(), []
        self.connect()

    def connect(self):
        usual = {"bootstrap.servers": self.address, "enable.idempotence": True, "log_level": 0}
        codecs = "gzip", "snappy", "lz4", "zstd"
        self.producers = [other.Producer(usual | {"compression.type": own}) for own in codecs]

    def flush(self):
        for producer in self.producers:
            self.failures += ["undelivered"] * producer.flush(120)

    @contextlib.contextmanager
    def holding_back(self):
        """The devices go on measuring, and upload that afterwards."""
        with self.sending:
            self.flush()
            yield
            self.connect()

    def run(self):
        chance, when, last = random.Random(0), int(time.time()) * 1000, False
        while not last:
            when, last, first = when + STEP, self.over, not self.ticks
            time.sleep(max(when / 1000 - time.time(), 0))
            for stream in range(STREAMS):
                names = [name for name in "abc" if first or last or chance.random() < 0.9]
                tick = {
                    "stream": f"s{stream}",
                    "time": when,
                    "values": {n: chance.random() for n in names},
                }
                self.ticks.append(tick)
                self.held.append(
                    (stream % 4, tick | ({"site": stream % 2} if self.together else {}))
                )
            if self.together:  # just after the devices, and ahead of time too
                weather = {"stream": "weather", "values": {"heat": chance.random()}}
                self.held += [
                    (0, weather | {"time": when + k * STEP}) for k in range(chance.randint(1, 3))
                ]
            if self.sending.acquire(blocking=False):
                for k, tick in self.held:
                    value, producer = json.dumps(tick), self.producers[k]
                    producer.produce(self.topic, value, tick["stream"], on_delivery=self.note)
                    producer.poll(0)
                self.held = []
                self.sending.release()
        self.flush()

    def note(self, error, message):
        self.failures += [error] * bool(error)


class Reader(threading.Thread):
    def __init__(self, site):
        super().__init__(daemon=True)
        self.found, self.over = collections.defaultdict(dict), False
        self.consumer = other.Consumer(
            {"bootstrap.servers": site.address, "group.id": "reader", "log_level": 0}
            | {"isolation.level": "read_committed", "enable.auto.commit": False}
        )
        topics = [f"{site.name}.{own}" for own in ("filled", "repaired", "rejected")]
        self.consumer.assign([other.TopicPartition(t, k, 0) for t in topics for k in range(3)])

    def run(self):
        while not self.over:
            if (message := self.consumer.poll(0.2)) and not message.error():
                place = message.partition(), message.offset()
                self.found[message.topic().rpartition(".")[2]][place] = json.loads(message.value())
        self.consumer.close()

    def __getitem__(self, topic):
        return list(self.found[topic].copy().values())


@pytest.fixture
def cluster(tmp_path):
    require("java", "mvn")
    with three_brokers(tmp_path) as brokers:
        site = Deployment(",".join(broker.address for broker in brokers), tmp_path)
        try:
            yield brokers, site
        finally:
            site.close(quietly=True)


def in_sync(admin):
    try:
        topics = admin.list_topics(timeout=5).topics.values()
    except other.KafkaException:
        return False
    return all(len(own.isrs) == 3 for topic in topics for own in topic.partitions.values())


def has_read_all(site, admin, job, members):
    """What is deleted unread is lost, and so is what a worker that restores has to replay."""
    name = f"{site.name}.{job}"
    ticks = [other.TopicPartition(f"{site.name}.ticks", k) for k in range(3)]
    try:
        group = admin.describe_consumer_groups([name])[name].result(10)
        asked = other.ConsumerGroupTopicPartitions(name, ticks)
        offsets = admin.list_consumer_group_offsets([asked])[name].result(10).topic_partitions
        ends = admin.list_offsets(dict.fromkeys(ticks, OffsetSpec.latest()))
        read = all(max(own.offset, 0) == ends[own].result(10).offset for own in offsets)
    except (other.KafkaException, TimeoutError) as error:
        print(f"{name} can't be asked: {error!r}")
        return False
    return read and (group.state, len(group.members)) == (other.ConsumerGroupState.STABLE, members)


def make_the_ticks_again(site, pause, together):
    # One that has seen an earlier topic of that name keeps to its leaders.
    admin = AdminClient({"bootstrap.servers": site.address, "log_level": 0})

    def is_calm():
        if together:
            return has_read_all(site, admin, "rekey", 3)
        return has_read_all(site, admin, "serve", 2) and has_read_all(site, admin, "repair", 1)

    eventually(lambda: is_calm() and (time.sleep(3) or is_calm()), 120)
    admin.delete_topics([topic := f"{site.name}.ticks"])[topic].result()
    time.sleep(pause)
    new = NewTopic(topic, 3, 3, config={"min.insync.replicas": "2"})
    admin.create_topics([new])[topic].result()
    eventually(lambda: in_sync(admin))


@pytest.mark.parametrize("together", [False, True])
def test_each_step_comes_once_and_every_value_is_accounted_for(cluster, tmp_path, together):
    (brokers, site), chance = cluster, random.Random(FAULTS)
    admin = AdminClient({"bootstrap.servers": site.address, "log_level": 0})
    states = [NewTopic(f"{site.name}.{job}-state", 3, 3, config=COMPACTING) for job in OWN]
    for future in admin.create_topics(states).values():
        future.result()

    def start(job):
        worker = site.start(job, *FLAGS, *OWN[job], *FLEETS * together)
        worker.job = job
        return worker

    workers = [start(job) for job in ("serve", "serve", "repair")]
    eventually(lambda: all(logged(worker, '"restored"') for worker in workers), 120)
    eventually(lambda: in_sync(admin))
    feed, reader, faults = Feed(site, together), Reader(site), collections.Counter()
    feed.start(), reader.start()

    def has_started_over(worker):
        return '"restored"' in worker.log().rpartition("a topic has changed")[2]

    def is_current():
        newest = {record["stream"]: record["time"] for record in reader["filled"]}
        return len(newest) == STREAMS and time.time() - min(newest.values()) / 1000 < 3

    eventually(is_current, 180)
    backup = tmp_path / "backup"
    assert site.state("export", backup).returncode == 0
    for number in range(FAULTS):
        eventually(is_current, 180)
        time.sleep(chance.uniform(0, 1))
        fault = chance.choice(["kill"] * 4 + ["leader"] * 3 + ["freeze"] * 2 + ["stop"])
        fault = {1: "remake", 4: "import", 7: "reset"}.get(number % 10, fault)
        faults[fault] += 1
        worker = workers[k := chance.randrange(len(workers))]
        if fault == "remake":
            with feed.holding_back():
                make_the_ticks_again(site, chance.choice([0, 1, 3]), together)
            eventually(lambda: all(map(has_started_over, workers)), 120)
        elif fault == "leader":
            topic = f"{site.name}.{chance.choice(['ticks', 'ticks', 'serve-state', 'filled'])}"
            leader = (
                admin.list_topics(topic, timeout=30)
                .topics[topic]
                .partitions[chance.randrange(3)]
                .leader
            )
            brokers[leader - 1].stop()
            time.sleep(chance.uniform(1, 5))
            brokers[leader - 1].start()
            eventually(lambda: in_sync(admin), 120)
        elif fault == "freeze":
            worker.send_signal(signal.SIGSTOP)
            time.sleep(chance.choice([2, 9]))
            worker.send_signal(signal.SIGCONT)
        else:
            words = {"import": (fault, backup), "reset": (fault, f"s{number % STREAMS}")}.get(fault)
            with ThreadPoolExecutor(1) as aside:
                command = words and aside.submit(site.state, *words)
                time.sleep(chance.uniform(1, 6) if command else 0)
                worker.terminate() if fault == "stop" else worker.kill()
                workers[k] = start(worker.job)
                eventually(lambda k=k: logged(workers[k], '"restored"'), 120)
            assert not command or command.result().returncode == 0, command.result().stderr
    feed.over = True
    feed.join()
    assert feed.failures == []

    sent, end = readings(feed.ticks), feed.ticks[-1]["time"]
    steps = sorted((tick["stream"], tick["time"]) for tick in feed.ticks)

    def answered():
        return sorted(
            (own["stream"], own["time"]) for own in reader["filled"] if own["time"] <= end
        )

    eventually(lambda: set(answered()) >= set(steps), 180)
    late = sent - readings(reader["filled"])
    eventually(lambda: late <= readings(reader["repaired"]), 180)
    time.sleep(3)
    reader.over = True
    reader.join()
    assert answered() == steps
    assert readings(reader["rejected"]) == late
    revisions = collections.defaultdict(list)
    for record in reader["repaired"]:
        revisions[record["stream"], record["time"]].append(record["revision"])
    assert all(own == list(range(1, len(own) + 1)) for own in revisions.values())
    assert all(worker.poll() is None for worker in workers)
    print(f"\n{dict(faults)}: {len(steps):,} steps, {len(sent):,} readings, {len(late):,} late")
