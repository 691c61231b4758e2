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
node.id=1
controller.listener.names=CONTROLLER
inter.broker.listener.name=PLAINTEXT
auto.create.topics.enable=false
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
transaction.abort.timed.out.transaction.cleanup.interval.ms=500
share.coordinator.state.topic.replication.factor=1
share.coordinator.state.topic.min.isr=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
log.cleaner.backoff.ms=1000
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
    """`secure` adds a SASL_SSL listener: its port, and the lines that configure it."""

    def __init__(self, folder, port, secure=None):
        fetch_jars()
        self.folder, self.port, self.address = Path(folder), port, f"127.0.0.1:{port}"
        self.process = None
        controller = f"127.0.0.1:{free_port()}"
        listeners = f"PLAINTEXT://{self.address}"
        if secure:
            listeners += f",SASL_SSL://127.0.0.1:{secure[0]}"
        self._settings = self.folder / "server.properties"
        self._settings.write_text(
            f"{SETTINGS}log.dirs={self.folder / 'data'}\n"
            f"listeners={listeners},CONTROLLER://{controller}\n"
            f"advertised.listeners={listeners}\n"
            f"controller.quorum.bootstrap.servers={controller}\n"
            "listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL\n"
            f"{secure[1] if secure else ''}"
        )
        storage = [
            "kafka.tools.StorageTool",
            "format",
            "--standalone",
            "-t",
            "c3RyZWFtZmlsbC10ZXN0cw",
        ]
        subprocess.run(
            self._java(*storage, "-c", self._settings), check=True, stdout=subprocess.DEVNULL
        )

    def start(self):
        self.process = subprocess.Popen(self._java("kafka.Kafka", self._settings))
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
        return ["java", "-Xmx1g", "-XX:+UseSerialGC", "-cp", f"{JARS}/*", *arguments]


def main():
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(KeyboardInterrupt):
        broker = Broker(folder, int(sys.argv[1]))
        try:
            print(f"Kafka is listening on {broker.start().address}. Ctrl-C stops it.", flush=True)
            broker.process.wait()
        finally:
            broker.stop()


if __name__ == "__main__":
    main()
