"""Each way to log in, and the documented ACLs, on a broker that enforces them."""

import base64
import json
import re
import time

from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from tests.connectors.kafka.harness import eventually, logged, web_server
from tests.support import ROOT, feed

PASSWORD = {"STREAMFILL_SASL_PASSWORD": "open-sesame"}


def by_sasl(broker, mechanism):
    flags = ["--bootstrap", broker.secure_address, "--security-protocol", "SASL_SSL"]
    return [*flags, "--ssl-cafile", broker.folder / "ca.pem", "--sasl-mechanism", mechanism]


def as_new_user(site, broker, without=None):
    """A SCRAM user, with the ACLs that the manual's table lists."""
    user = UserScramCredentialUpsertion(site.name, ScramMechanism.SCRAM_SHA_512, "open-sesame")
    site.admin.alter_user_scram_credentials([user])
    manual = (ROOT / "docs/security.md").read_text()
    acls = []
    for kind, names, operations in re.findall(
        r"(?m)^\| (Topic|Group|TransactionalId) \|(.*?)\|(.*?)\|", manual
    ):
        for name in re.findall("`NAME(.*?)`", names):
            match = ACLResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"]
            where = ResourcePattern(
                ResourceType[constant(kind)], site.name + name.rstrip("*"), match
            )
            acls += [
                ACL(
                    f"User:{site.name}",
                    "*",
                    ACLOperation[constant(own)],
                    ACLPermissionType.ALLOW,
                    where,
                )
                for own in re.findall(r"\w+", operations)
                if without not in (own, kind, name)
            ]
    assert not site.admin.create_acls(acls)["failed"]
    return [*by_sasl(broker, "SCRAM-SHA-512"), "--sasl-username", site.name]


def constant(name):
    return re.sub("(?<=.)([A-Z])", r"_\1", name).upper()


def test_the_documented_acls_suffice_under_scram(site, broker):
    flags = *as_new_user(site, broker), "--step", "1", "--once", "--rekey"
    site.send(feed(30, 1))
    site.send_raw(b"bad", b"s0").get(10)
    for worker in [site.start(job, *flags, env=PASSWORD) for job in ("serve", "repair")]:
        assert (worker.wait(120), "ACL" in worker.log()) == (0, False)
    assert len(site.records(at_least=30)) == 30
    assert site.records("repaired", at_least=1) and eventually(lambda: site.messages("rejected"))


def test_acls_that_leave_out_the_anomalies_still_serve(site, broker):
    flags = as_new_user(site, broker, without=".anomalies")
    site.send(feed(20, 1))
    process = site.finish("serve", "--once", *flags, env=PASSWORD)
    assert process.returncode == 0
    assert "anomalies go into the records only" in process.log()
    assert site.records(at_least=19)


def test_a_missing_acl_is_named(site, broker):
    flags = as_new_user(site, broker, without="DescribeConfigs")
    site.send(feed(5, 1))
    worker = site.finish("serve", *flags, "--once", env=PASSWORD)
    assert (worker.returncode, len(site.records(at_least=5))) == (0, 5)
    assert f"{site.name}.serve-state" in {
        line["topic"] for line in logged(worker, "DescribeConfigs")
    }


def test_a_client_certificate(site, broker):
    flags = ["--bootstrap", broker.tls_address, "--security-protocol", "SSL"]
    for flag, file in ("cafile", "ca"), ("certfile", "ca"), ("keyfile", "key"):
        flags += [f"--ssl-{flag}", broker.folder / f"{file}.pem"]
    site.send(feed(5, 1))
    assert site.finish("serve", *flags, "--once").returncode == 0
    assert len(site.records(at_least=5)) == 5


def test_oauth_tokens_from_a_service_or_a_file(site, broker, tmp_path):
    parts = {"alg": "none"}, {"sub": "filler", "iat": time.time() - 5, "exp": time.time() + 600}
    token = "".join(
        base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "."
        for part in parts
    )

    def answer(path, headers, body):
        login = base64.b64decode(headers["Authorization"].removeprefix("Basic "))
        right = (path, login, body) == (
            "/t",
            b"me:open-sesame",
            b"grant_type=client_credentials&scope=k",
        )
        return (200, {"access_token": token, "expires_in": 600}) if right else (401, {})

    (tmp_path / "token").write_text(token + "\n")
    with web_server(answer) as url:
        asking = "--oauth-token-url", f"{url}/t", "--oauth-scope", "k", "--sasl-username", "me"
        for turn, flags in enumerate([asking, ("--oauth-token-file", tmp_path / "token")], 1):
            site.send(feed(5, 1))
            worker = site.finish(
                "serve", *by_sasl(broker, "OAUTHBEARER"), *flags, "--once", env=PASSWORD
            )
            assert (worker.returncode, len(site.records(at_least=5 * turn))) == (0, 5 * turn)
            assert token not in worker.log() and "sesame" not in worker.log()


def test_tls_with_sasl_and_no_secret_in_a_log(site, broker):
    flags = [*by_sasl(broker, "PLAIN"), "--sasl-username", "filler"]
    site.send(feed(5, 1))
    worker = site.finish("serve", *flags, "--once", env={"STREAMFILL_SASL_PASSWORD": "open-sesame"})
    assert (worker.returncode, len(site.records(at_least=5))) == (0, 5)
    refused = site.start("serve", *flags, env={"STREAMFILL_SASL_PASSWORD": "not-sesame"})
    eventually(lambda: "retrying" in refused.log())
    assert "uthentication" in refused.log()
    eventually(lambda: "Invalid username or password" in refused.log())
    assert "sesame" not in worker.log() + refused.log()
