"""`streamfill watch` as it is run, between a real Prometheus and a real exporter."""

import json
import signal
import subprocess

import pytest

from tests.broker.launch import free_port
from tests.connectors.kafka.harness import eventually, fetch, logged, web_server
from tests.connectors.prometheus.conftest import START
from tests.connectors.prometheus.exporter import flow
from tests.connectors.prometheus.harness import past
from tests.support import ROOT

SECRET = "open-sesame"
HASHED = "$2b$04$Y1ybfavbLy7RNhJxNCk0NeLdSy7UHt9MT0M0jekFnA3nOSSOl6imC"  # by bcrypt


def test_it_fills_alerts_withdraws_and_resumes(site):
    labels = f'job="plant",instance="{site.instance}"'
    site.backfill(
        (f'flow{{{labels},pump="{pump}"}}', [(when, flow(pump, when)) for when in past(900)])
        for pump in range(3)
    )
    exporter, server = site.exporter(3), site.prometheus()
    flags = "--query", "flow=flow", "--step", "1s", "--history", "15m", "--state", "state"
    watch = site.watch(*flags, "--anomaly-rate", "1e-7")
    eventually(lambda: site.shown("is_filled", query="flow", job="plant") == [0] * 3, 120)
    first = site.shown("watch_last_step_timestamp_seconds")[0]
    text = fetch(site.watched, "/metrics")[1]
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)

    exporter.kill()
    eventually(lambda: site.shown("is_filled") == [1] * 3)
    assert site.shown("value", pump="0")[0] == pytest.approx(50, abs=7)
    site.exporter(3)
    eventually(lambda: site.shown("is_filled") == [0] * 3)

    eventually(lambda: site.ask('streamfill_anomalies_total{job="plant"}'))
    (site.folder / "disturbed").touch()
    alerts = eventually(lambda: site.ask('ALERTS{alertname="StreamfillAnomaly"}'))
    assert [alert["metric"]["pump"] for alert in alerts] == ["0"]
    assert logged(watch, "an anomaly")[0]["labels"]["pump"] == "0"
    since = site.shown("watch_steps_total")[0]
    eventually(lambda: site.shown("watch_steps_total")[0] > since + 10)
    assert site.shown("anomaly_active") == [1, 0, 0]
    for panel in json.loads((ROOT / "deploy/grafana/watch.json").read_text())["panels"]:
        for target in panel["targets"]:
            query = target["expr"].replace("$__rate_interval", "1m").replace("$query", "flow")
            query = query.replace("$instance", ".*").replace("$labels", "")
            eventually(lambda query=query: site.ask(f"max_over_time(({query})[1m:250ms])"))

    server.send_signal(signal.SIGSTOP)
    eventually(lambda: not site.shown("value") and fetch(site.watched, "/readyz")[0] == 503)
    server.send_signal(signal.SIGCONT)
    eventually(lambda: site.shown("value"))

    watch.terminate()
    assert watch.wait(30) == 0
    again = site.watch(*flags)
    eventually(lambda: site.shown("value"))
    assert logged(again, "resuming")
    assert site.shown("watch_steps_total")[0] < 100
    assert site.shown("watch_last_step_timestamp_seconds")[0] > first


def test_tls_and_a_password_which_reaches_no_log(site):
    certificate = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key.pem -out ca.pem"
    command = ["openssl", *certificate.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=site.folder, check=True, capture_output=True)
    tls = {"cert_file": "ca.pem", "key_file": "key.pem", "client_ca_file": "ca.pem"}
    tls["client_auth_type"] = "RequireAndVerifyClientCert"
    web = {"tls_server_config": tls, "basic_auth_users": {"ann": HASHED}}
    (site.folder / "web.yml").write_text(json.dumps(web))
    site.prometheus("--web.config.file=web.yml")
    flags = "--query=one=1 --history=1m --prometheus-certfile=ca.pem --prometheus-keyfile=key.pem"
    trusting = *flags.split(), "--prometheus-cafile=ca.pem"
    url = f"https://ann:{SECRET}@127.0.0.1:{site.web}"
    refused = {
        "certificate verify failed": site.watch(*flags.split(), url=url),
        "refused the login": site.watch(*trusting, url=url.replace("ann", "bob")),
    }
    for reason, process in refused.items():
        assert process.wait(60) == 1
        assert reason in process.log()
    watch = site.watch(*trusting, url=url)
    assert eventually(lambda: site.shown("value"), 120) == [1]
    assert all(SECRET not in process.log() for process in (watch, *refused.values()))


def test_a_token_is_sent_and_never_repeated(cli, tmp_path, monkeypatch):
    sent = []

    def echo(path, headers, body):
        sent.append(headers["Authorization"])
        return 418, {"error": f"no such {sent[-1]}"}

    (tmp_path / "token").write_text(f"{SECRET}\n")
    with web_server(echo) as url:
        flags = "watch", "--prometheus", url, "--query", "up=up"
        outcomes = [cli(*flags, "--prometheus-token-file", "token")]
        for token in SECRET, f"{SECRET}\nX: y":
            monkeypatch.setenv("STREAMFILL_PROMETHEUS_TOKEN", token)
            outcomes.append(cli(*flags))
    assert sent == [f"Bearer {SECRET}"] * 2
    assert all(own.status == 1 and SECRET not in own.err for own in outcomes)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--query", "a=sum(load"], "unclosed left parenthesis"),
        (["--query", 'load{source="a"}'], "NAME=PROMQL"),
        (["--query", "a=load", "--query", "a=odd"], "two queries"),
        (["--query", f"a=load @ {START}", "--max-series", "1"], "2 series, in a (2)"),
        (["--query", "a=load", "--level", "95"], "between 0 and 1"),
        (["--query", "a=load", "--step", "15"], "duration"),
        (["--query", "a=load", "--history", "9y"], "limit"),
        (["--query", "a=load", "--horizon", "soon"], "--horizon"),
        (["--query", "a=load", "--horizon", "9y"], "1,000,000 steps"),
        (["--query", "a=load", "--state", "absent/state"], "No such file"),
        (["--query", "a=load", "--prometheus", "localhost:9090"], "http://"),
        (["--query", "a=load", "--prometheus", "{url}/wrong"], "404"),
        (["--query", "a=load", "--prometheus", "http://127.0.0.1:{free}"], "can't be reached"),
        ([], "--query"),
    ],
)
def test_a_mistake_gets_one_line(archive, cli, flags, reason):
    flags = [f.replace("{url}", archive.url).replace("{free}", str(free_port())) for f in flags]
    status, _, err = cli("watch", "--prometheus", archive.url, *flags)
    assert (status, err.count("\n")) == (1, 1)
    assert reason in err
