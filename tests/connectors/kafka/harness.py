"""A deployment of streamfill on the test broker, driven as a user would."""

import contextlib
import functools
import http.server
import json
import os
import shutil
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
import uuid
from pathlib import Path

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition, errors
from streamfill.connectors.kafka.client.cluster import Cluster
from streamfill.connectors.kafka.client.topics import ensure_topic
from streamfill.connectors.kafka.options import Service

COMMAND = str(Path(sys.executable).with_name("streamfill"))


def require(*programs):
    if absent := [program for program in programs if not shutil.which(program)]:
        reason = f"NOT TESTED: this needs {', '.join(absent)} (see .ci/run)"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


def eventually(check, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)
    return result


def fetch(port, path):
    """The status and the body, or (0, "") if nothing listens."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://127.0.0.1:{port}{path}", timeout=10
        ) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


@contextlib.contextmanager
def web_server(answer):
    """On loopback. `answer(path, headers, body)` gives a status and JSON. Yields the URL."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, content = answer(self.path, self.headers, body)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(content).encode())

        def do_POST(self):
            self.do_GET()

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def logged(process, text):
    """The lines of a worker's log that have this text."""
    return [
        json.loads(line) for line in process.log().splitlines() if text in line and line[-1] == "}"
    ]


def readings(ticks):
    """Of ticks or records: each value that is no fill, with its stream, time and series."""
    return {
        (own["stream"], own["time"], name, value)
        for own in ticks
        for name, value in own["values"].items()
        if value is not None and name not in own.get("filled", ())
    }


class Deployment:
    def __init__(self, address, folder, partitions=3):
        self.address, self.folder, self.name = address, Path(folder), f"t{uuid.uuid4().hex[:8]}"
        self.processes, self._readers = [], {}
        cluster = Cluster(Service(bootstrap=address, partitions=partitions))
        eventually(lambda: self._create(cluster))
        self.producer = None
        self.new_producer()

    def new_producer(self):
        if self.producer:
            self.producer.close(timeout=5)
        self.producer = KafkaProducer(
            bootstrap_servers=self.address.split(","), max_request_size=2**25, linger_ms=5
        )

    def remake(self, topic, noticed=lambda: True):
        """Delete a topic, and make it again once that is `noticed`."""
        name = f"{self.name}.{topic}"
        count = len(self.admin.describe_topics([name])[0]["partitions"])
        self.admin.delete_topics([name])
        eventually(lambda: name not in self.admin.list_topics() and noticed())
        ensure_topic(Cluster(Service(bootstrap=self.address, partitions=count)), name)
        self.new_producer()
        if topic in self._readers:
            self._readers.pop(topic)[0].close()

    def committed(self, job):
        """The sum of a group's offsets."""
        group = f"{self.name}.{job}"
        try:
            offsets = self.admin.list_group_offsets(group)[group]
        except errors.RetriableError:  # a new broker has no coordinator yet
            return None
        return sum(max(own.offset, 0) for own in offsets.values())

    @functools.cached_property
    def admin(self):
        return KafkaAdminClient(bootstrap_servers=self.address.split(","))

    def _create(self, cluster):
        try:
            return ensure_topic(cluster, f"{self.name}.ticks")
        except Exception:
            return None

    def start(self, command, *flags, env=None):
        log = self.folder / f"{self.name}-{len(self.processes)}.log"
        usual = ["--bootstrap", self.address, "--name", self.name]
        usual += ["--session-timeout", "3"] * (command in ("serve", "repair"))
        with log.open("w") as file:
            arguments = [COMMAND, command, *usual, *map(str, flags)]
            process = subprocess.Popen(arguments, stderr=file, env=os.environ | (env or {}))
        process.log = log.read_text
        self.processes.append(process)
        return process

    def finish(self, command, *flags, env=None):
        process = self.start(command, *flags, env=env)
        process.wait(120)
        return process

    def state(self, *words):
        usual = "--bootstrap", self.address, "--name", self.name
        arguments = [COMMAND, "state", *usual, *map(str, words)]
        return subprocess.run(arguments, capture_output=True, text=True, timeout=200, check=False)

    def patched(self, code):
        """The environment of a worker that runs this first."""
        (self.folder / "sitecustomize.py").write_text(code)
        return {"PYTHONPATH": str(self.folder)}

    def send(self, ticks):
        for tick in ticks:
            self.send_raw(json.dumps(tick).encode(), tick["stream"].encode())
        self.producer.flush()

    def send_raw(self, value, key, topic="ticks", **more):
        return self.producer.send(f"{self.name}.{topic}", value, key, **more)

    def messages(self, topic):
        """All that a read_committed reader has seen so far."""
        if topic not in self._readers:
            reader = KafkaConsumer(
                bootstrap_servers=self.address.split(","),
                isolation_level="read_committed",
                auto_offset_reset="earliest",
                reconnect_backoff_max_ms=500,
                fetch_max_wait_ms=50,
            )
            name = f"{self.name}.{topic}"
            numbers = eventually(
                lambda: name in reader.topics() and reader.partitions_for_topic(name)
            )
            reader.assign([TopicPartition(name, number) for number in numbers])
            self._readers[topic] = reader, []
        reader, seen = self._readers[topic]
        while batches := reader.poll(300, max_records=5_000):
            seen += [message for batch in batches.values() for message in batch]
            if sum(map(len, batches.values())) < 50:
                break
        return seen

    def records(self, topic="filled", at_least=0, seconds=60):
        eventually(lambda: len(self.messages(topic)) >= at_least, seconds)
        return [json.loads(message.value) for message in self.messages(topic)]

    def close(self, quietly=False):
        for process in self.processes:
            process.kill()
            process.wait()
            print("" if quietly else process.log()[-3000:], end="")
        self.producer.close(timeout=1)
        if "admin" in vars(self):
            self.admin.close()
        for reader, _ in self._readers.values():
            reader.close()


def by_stream(records):
    return sorted(records, key=lambda record: record["stream"])


def run_offline(folder, ticks, *flags):
    path = Path(folder) / "ticks.jsonl"
    path.write_text("".join(json.dumps(tick) + "\n" for tick in ticks))
    done = subprocess.run([COMMAND, "run", path, *flags], capture_output=True, check=True)
    return by_stream(map(json.loads, done.stdout.splitlines()))
