import subprocess

import pytest

from tests.broker.launch import Broker, free_port
from tests.connectors.kafka.harness import Deployment, require


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """One real broker for all tests. Its second listener has TLS and SASL."""
    require("java", "mvn", "openssl")
    folder, port = tmp_path_factory.mktemp("broker"), free_port()
    certificate = (
        "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -keyout key.pem -out ca.pem"
    )
    subprocess.run(
        ["openssl", *certificate.split(), "-addext", "subjectAltName=IP:127.0.0.1"],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    (folder / "both.pem").write_text(
        "".join((folder / n).read_text() for n in ("key.pem", "ca.pem"))
    )
    secure = f"""
ssl.keystore.type=PEM
ssl.keystore.location={folder / "both.pem"}
sasl.enabled.mechanisms=PLAIN
listener.name.sasl_ssl.plain.sasl.jaas.config=\
org.apache.kafka.common.security.plain.PlainLoginModule required user_filler="open-sesame";
"""
    running = Broker(folder, free_port(), (port, secure))
    running.secure_address = f"127.0.0.1:{port}"
    try:
        yield running.start()
    finally:
        running.stop()


@pytest.fixture
def site(broker, tmp_path):
    deployment = Deployment(broker.address, tmp_path)
    yield deployment
    deployment.close()
