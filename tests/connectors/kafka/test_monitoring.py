"""The real Prometheus against both workers, and what can be checked of `deploy/` without Docker."""

import json
import subprocess
import urllib.parse

import pytest
import yaml
from streamfill.connectors.cli import config

import streamfill
from tests.broker.launch import free_port
from tests.connectors.kafka.harness import COMMAND, eventually, fetch, require
from tests.support import ROOT, feed

DEPLOY = ROOT / "deploy"


def test_prometheus_scrapes_both_workers_and_every_panel_has_data(site, tmp_path):
    require("prometheus", "promtool")
    ports, web = {"serve": free_port(), "repair": free_port()}, free_port()
    for job, port in ports.items():
        flags = ["--step", "1", "--metrics-port", port, "--metrics-host", "127.0.0.1"]
        site.start(job, *flags, *["--interval", "0.5"] * (job == "repair"))
    jobs = [
        {"job_name": j, "static_configs": [{"targets": [f"127.0.0.1:{p}"]}]}
        for j, p in ports.items()
    ]
    (tmp_path / "p.yml").write_text(
        json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": jobs})
    )
    flags = [
        "--config.file=p.yml",
        "--storage.tsdb.path=data",
        f"--web.listen-address=127.0.0.1:{web}",
    ]
    site.processes.append(server := subprocess.Popen(["prometheus", *flags], cwd=tmp_path))
    server.log = str
    dashboard = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
    queries = {target["expr"] for panel in dashboard["panels"] for target in panel["targets"]}
    ticks = iter(feed(20_000, 1))

    def all_answered():
        site.send([next(ticks) for _ in range(10)])
        for query in list(queries):
            text = urllib.parse.quote(query.replace("$__rate_interval", "1m"))
            status, body = fetch(web, f"/api/v1/query?query={text}")
            if status == 200 and any(
                r["value"][1] != "NaN" for r in json.loads(body)["data"]["result"]
            ):
                queries.remove(query)
        return not queries

    eventually(all_answered, 90)
    for port in ports.values():
        eventually(lambda port=port: fetch(port, "/readyz")[0] == 200)
        subprocess.run(
            ["promtool", "check", "metrics"],
            input=fetch(port, "/metrics")[1],
            text=True,
            check=True,
        )


@pytest.mark.parametrize("check", ["test rules alerts.test.yml", "check config prometheus.yml"])
def test_promtool_passes_the_rules(check):
    require("promtool")
    assert subprocess.run(["promtool", *check.split()], cwd=DEPLOY / "prometheus").returncode == 0


def test_deployments_use_real_flags_and_settings():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    commands = [service["command"] for service in services if "command" in service]
    for job in "serve", "repair", "watch":
        manifest = yaml.safe_load((DEPLOY / f"kubernetes/{job}.yaml").read_text())
        commands.append(manifest["spec"]["template"]["spec"]["containers"][0]["args"])
    for command in commands:
        assert subprocess.run([COMMAND, *command, "--help"], capture_output=True).returncode == 0
    for volume in (volume for service in services for volume in service.get("volumes", ())):
        assert (DEPLOY / volume.partition(":")[0]).exists()
    settings = (
        config.load({"config": DEPLOY / "kubernetes/streamfill.toml"}).rules().settings("any")
    )
    assert settings.step == "1m"


def test_one_image_is_built_once_and_has_one_tag():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    images = {service["image"] for service in services if "command" in service}
    for job in "serve", "repair", "watch":
        manifest = yaml.safe_load((DEPLOY / f"kubernetes/{job}.yaml").read_text())
        (container,) = manifest["spec"]["template"]["spec"]["containers"]
        images.add(container["image"])
        assert container["startupProbe"]["httpGet"]["path"] == "/healthz"
    assert images == {f"streamfill:{streamfill.__version__}"}
    assert sum("build" in service for service in services) == 1


@pytest.mark.parametrize("job", ["serve", "repair", "watch"])
def test_a_pod_can_write_temporary_files_under_its_read_only_root(job):
    manifest = yaml.safe_load((DEPLOY / f"kubernetes/{job}.yaml").read_text())
    pod = manifest["spec"]["template"]["spec"]
    (mount,) = (own for own in pod["containers"][0]["volumeMounts"] if own["mountPath"] == "/tmp")
    (volume,) = (own for own in pod["volumes"] if own["name"] == mount["name"])
    assert "emptyDir" in volume
    assert not mount.get("readOnly")


def test_every_rule_has_a_test_in_which_it_fires():
    rules, tests = (
        yaml.safe_load((DEPLOY / "prometheus" / name).read_text())
        for name in ("alerts.yml", "alerts.test.yml")
    )
    cases = [case for test in tests["tests"] for case in test["alert_rule_test"]]
    fired = {case["alertname"] for case in cases if case["exp_alerts"]}
    assert fired == {rule["alert"] for rule in rules["groups"][0]["rules"]}


def test_the_kubernetes_files_name_each_other_rightly():
    folder = DEPLOY / "kubernetes"
    whole = yaml.safe_load((folder / "kustomization.yaml").read_text())
    listed = [*whole["resources"], *whole["configMapGenerator"][0]["files"], "kustomization.yaml"]
    assert sorted(listed) == sorted(path.name for path in folder.iterdir())
    *pods, budget, monitor = (
        yaml.safe_load((folder / name).read_text())["spec"] for name in whole["resources"]
    )
    apps = [pod["template"]["metadata"]["labels"]["app"] for pod in pods]
    assert monitor["selector"]["matchExpressions"][0]["values"] == apps
    assert budget["selector"] == pods[0]["selector"]
    assert config.load({"config": folder / "watch.toml"}, config.WatchConfig).horizon == ["1d"]
