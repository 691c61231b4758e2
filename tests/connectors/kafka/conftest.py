import subprocess

import pytest

from tests.broker.launch import Broker, free_port
from tests.connectors.kafka.harness import Deployment, require

SASL, MODULES = "listener.name.sasl_ssl", "org.apache.kafka.common.security"


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """One real broker for all tests. It enforces ACLs on those who come by SASL or by TLS."""
    require("java", "mvn", "openssl")
    folder = tmp_path_factory.mktemp("broker")
    ports = {"SASL_SSL": free_port(), "SSL": free_port()}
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
ssl.truststore.type=PEM
ssl.truststore.location={folder / "ca.pem"}
ssl.client.auth=required
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512,OAUTHBEARER
{SASL}.plain.sasl.jaas.config={MODULES}.plain.PlainLoginModule required user_filler="open-sesame";
{SASL}.scram-sha-512.sasl.jaas.config={MODULES}.scram.ScramLoginModule required;
{SASL}.oauthbearer.sasl.jaas.config={MODULES}.oauthbearer.OAuthBearerLoginModule required \
unsecuredLoginStringClaim_sub="broker";
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:filler;User:CN=test
"""
    running = Broker(folder, free_port(), ports, secure)
    running.secure_address, running.tls_address = (f"127.0.0.1:{port}" for port in ports.values())
    try:
        yield running.start()
    finally:
        running.stop()


@pytest.fixture
def site(broker, tmp_path):
    deployment = Deployment(broker.address, tmp_path)
    yield deployment
    deployment.close()


@pytest.fixture
def narrow(broker, tmp_path):
    """With one partition, which all streams share."""
    deployment = Deployment(broker.address, tmp_path, partitions=1)
    yield deployment
    deployment.close()
