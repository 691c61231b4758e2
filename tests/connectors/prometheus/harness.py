"""A real Prometheus, an exporter and `streamfill watch`, all on loopback."""

import json
import os
import subprocess
import sys
import time
import urllib.parse
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.broker.launch import free_port
from tests.connectors.kafka.harness import COMMAND, eventually, fetch
from tests.support import ROOT


class Site:
    """Prometheus scrapes the exporter and `watch` every `interval` seconds, under our rules."""

    def __init__(self, folder, interval=1):
        self.folder, self.processes = Path(folder), []
        self.web, self.exported, self.watched = free_port(), free_port(), free_port()
        self.url, self.instance = f"http://127.0.0.1:{self.web}", f"127.0.0.1:{self.exported}"
        jobs = {"plant": self.instance, "streamfill-watch": f"127.0.0.1:{self.watched}"}
        config = {
            "global": dict.fromkeys(("scrape_interval", "evaluation_interval"), f"{interval}s"),
            "rule_files": [str(ROOT / "deploy/prometheus/alerts.yml")],
            "scrape_configs": [
                {"job_name": job, "honor_labels": True, "static_configs": [{"targets": [target]}]}
                for job, target in jobs.items()
            ],
        }
        (self.folder / "p.yml").write_text(json.dumps(config))

    def backfill(self, series):
        """Pairs of a series, as the text format spells it, and its times and values."""
        with (self.folder / "past.txt").open("w") as file:
            for name, points in series:
                file.writelines(f"{name} {value} {when}\n" for when, value in points)
            file.write("# EOF\n")
        command = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "past.txt", "data"]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)

    def start(self, *arguments, env=None):
        log = self.folder / f"{len(self.processes)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                list(map(str, arguments)),
                cwd=self.folder,
                stderr=file,
                env=os.environ | (env or {}),
            )
        process.log = log.read_text
        self.processes.append(process)
        return process

    def prometheus(self, *flags):
        usual = "--config.file=p.yml", "--storage.tsdb.path=data"
        process = self.start(
            "prometheus", *usual, f"--web.listen-address=127.0.0.1:{self.web}", *flags
        )
        eventually(lambda: fetch(self.web, "/-/ready")[0] in (200, 400))  # the latter under TLS
        return process

    def victoria(self, series):
        """VictoriaMetrics in its place, with these series, as for `backfill`."""
        flags = "-retentionPeriod=100y", "-search.latencyOffset=0s", "-loggerLevel=ERROR"
        address = f"-httpListenAddr=127.0.0.1:{self.web}"
        self.start("victoria-metrics", "-storageDataPath=victoria", address, *flags)
        eventually(lambda: fetch(self.web, "/health")[0] == 200)
        lines = [f"{name} {value} {1000 * when}" for name, own in series for when, value in own]
        urllib.request.urlopen(f"{self.url}/api/v1/import/prometheus", "\n".join(lines).encode())
        last = f"count(last_over_time({series[-1][0]}[50y]))"
        eventually(lambda: fetch(self.web, "/internal/force_flush") and self.ask(last))

    def exporter(self, pumps):
        return self.start(
            sys.executable, Path(__file__).with_name("exporter.py"), self.exported, pumps
        )

    def watch(self, *flags, url=None, env=None):
        port = "--metrics-host", "127.0.0.1", "--metrics-port", self.watched
        return self.start(COMMAND, "watch", "--prometheus", url or self.url, *port, *flags, env=env)

    def ask(self, query):
        status, body = fetch(self.web, f"/api/v1/query?query={urllib.parse.quote(query)}")
        return json.loads(body)["data"]["result"] if status == 200 else []

    def shown(self, name, **labels):
        """The values that `watch` exposes under a name, with these labels among theirs."""
        return [
            sample.value
            for family in text_string_to_metric_families(fetch(self.watched, "/metrics")[1])
            for sample in family.samples
            if sample.name == f"streamfill_{name}" and labels.items() <= sample.labels.items()
        ]

    def close(self, quietly=False):
        for process in self.processes:
            process.kill()
            process.wait()
            print("" if quietly else process.log()[-2000:], end="")


def past(steps, step=1):
    """The times of so many steps, up to a moment ago."""
    end = int(time.time()) // step * step - step
    return range(end - (steps - 1) * step, end + 1, step)
