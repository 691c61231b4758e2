"""Runs Apicurio's schema registry on loopback. Maven fetches it into `.registry` once."""

import contextlib
import subprocess

from tests.broker.launch import JARS, free_port
from tests.connectors.kafka.harness import eventually, fetch

FOLDER = JARS.with_name(".registry")
ARTIFACT = "io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all"


@contextlib.contextmanager
def running_registry(scratch):
    """Yields its process, and the URL of its Confluent-compatible API."""
    if not any(FOLDER.glob("*-runner.jar")):
        goal = "dependency:unpack", f"-Dartifact={ARTIFACT}", f"-DoutputDirectory={FOLDER}"
        subprocess.run(["mvn", "--quiet", "--batch-mode", *goal], cwd=scratch, check=True)
    port, jar = free_port(), next(FOLDER.glob("*-runner.jar"))
    settings = "-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}", "-Xmx512m"
    process = subprocess.Popen(
        ["java", *settings, "-jar", jar], cwd=scratch, stdout=subprocess.DEVNULL
    )
    try:
        eventually(lambda: fetch(port, "/apis/ccompat/v6/subjects")[0] == 200, 120)
        yield process, f"http://127.0.0.1:{port}/apis/ccompat/v6"
    finally:
        process.kill()
        process.wait()
