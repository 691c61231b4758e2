"""Runs Apache Kafka on loopback, in the foreground, with a fresh temporary data folder.

    python tests/broker/launch.py PORT

It needs Java 17 and Maven, which fetches the jars into `.broker` once.
"""

import contextlib
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

POM = Path(__file__).resolve().with_name("pom.xml")
JARS = POM.parents[2] / ".broker"

SETTINGS = """
process.roles=broker,controller
controller.listener.names=CONTROLLER
inter.broker.listener.name=PLAINTEXT
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL
auto.create.topics.enable=false
offsets.topic.num.partitions=1
transaction.state.log.num.partitions=1
transaction.abort.timed.out.transaction.cleanup.interval.ms=500
share.coordinator.state.topic.replication.factor=1
share.coordinator.state.topic.min.isr=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
log.retention.ms=-1
log.cleaner.backoff.ms=1000
log.cleaner.dedupe.buffer.size=4194304
broker.session.timeout.ms=3000
broker.heartbeat.interval.ms=500
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def fetch_jars():
    stamp = JARS / "pom.xml"
    if not stamp.exists() or stamp.read_text() != POM.read_text():
        shutil.rmtree(JARS, ignore_errors=True)
        goal = ["dependency:copy-dependencies", f"-DoutputDirectory={JARS}"]
        subprocess.run(["mvn", "--quiet", "--batch-mode", "--file", POM, *goal], check=True)
        stamp.write_text(POM.read_text())


class Broker:
    """`more` has further listeners' ports by protocol, and `lines` further settings.

    In a cluster, `voters` has the controller port of each node, and `node` counts from 1.
    Java's optimiser would take a core from the tests, so it only runs in a `tuned` broker.
    """

    def __init__(self, folder, port, more=None, lines="", voters=None, node=1, *, tuned=False):
        fetch_jars()
        self.folder, self.port, self.address = Path(folder), port, f"127.0.0.1:{port}"
        self.process, self.node, voters = None, node, voters or [free_port()]
        self._flags = [] if tuned else ["-XX:TieredStopAtLevel=1"]
        ports = {"PLAINTEXT": port} | (more or {})
        listeners = ",".join(f"{name}://127.0.0.1:{own}" for name, own in ports.items())
        quorum = ",".join(f"{k}@127.0.0.1:{own}" for k, own in enumerate(voters, 1))
        self._settings = self.folder / f"server{node}.properties"
        self._settings.write_text(
            f"{SETTINGS}node.id={node}\nlog.dirs={self.folder / f'data{node}'}\n"
            f"listeners={listeners},CONTROLLER://127.0.0.1:{voters[node - 1]}\n"
            f"advertised.listeners={listeners}\ncontroller.quorum.voters={quorum}\n"
            f"offsets.topic.replication.factor={len(voters)}\n"
            f"transaction.state.log.replication.factor={len(voters)}\n"
            f"transaction.state.log.min.isr={min(len(voters), 2)}\n{lines}"
        )
        storage = "kafka.tools.StorageTool", "format", "-t", "c3RyZWFtZmlsbC10ZXN0cw"
        subprocess.run(
            self._java(*storage, "-c", self._settings), check=True, stdout=subprocess.DEVNULL
        )

    def launch(self):
        self.process = subprocess.Popen(self._java("kafka.Kafka", self._settings))

    def start(self):
        if not self.process or self.process.poll() is not None:
            self.launch()
        deadline = time.monotonic() + 90
        while time.monotonic() < deadline and self.process.poll() is None:
            with (
                contextlib.suppress(OSError),
                socket.create_connection(("127.0.0.1", self.port), 1),
            ):
                return self
            time.sleep(0.2)
        raise RuntimeError(f"the broker did not start on port {self.port}")

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def _java(self, *arguments):
        return ["java", "-Xmx1g", "-XX:+UseSerialGC", *self._flags, "-cp", f"{JARS}/*", *arguments]


@contextlib.contextmanager
def three_brokers(folder, lines=""):
    """None of them listens before a majority of the controllers runs."""
    voters = [free_port() for _ in range(3)]
    brokers = [Broker(folder, free_port(), None, lines, voters, node) for node in (1, 2, 3)]
    try:
        for broker in brokers:
            broker.launch()
        yield [broker.start() for broker in brokers]
    finally:
        for broker in brokers:
            broker.stop()


def main():
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(KeyboardInterrupt):
        broker = Broker(folder, int(sys.argv[1]), tuned=True)
        try:
            print(f"Kafka is listening on {broker.start().address}. Ctrl-C stops it.", flush=True)
            broker.process.wait()
        finally:
            broker.stop()


if __name__ == "__main__":
    main()
