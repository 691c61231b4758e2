"""Records this machine's node exporter, for `make anomalies`: python benchmarks/node_metrics.py"""

import socket
import subprocess
import time
import urllib.request
from pathlib import Path

import pandas as pd

RECORDING = Path(__file__).with_name("node_metrics.csv.xz")
SCRAPES, SECONDS = 2_000, 1.0


def scrape(url):
    with urllib.request.urlopen(url, timeout=10) as reply:
        lines = (line.rpartition(" ") for line in reply.read().decode().splitlines())
    return {name: float(value) for name, _, value in lines if name.startswith("node_")}


def main():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = "prometheus-node-exporter", f"--web.listen-address={address}", "--log.level=error"
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as exporter:
        try:
            rows, start = [], time.monotonic() + 5
            for number in range(SCRAPES):
                time.sleep(max(start + SECONDS * number - time.monotonic(), 0))
                rows.append(scrape(f"http://{address}/metrics"))
        finally:
            exporter.terminate()
    frame = pd.DataFrame(rows)
    frame = frame.loc[:, frame.nunique() > 1]
    frame.to_csv(RECORDING, index=False, float_format="%.13g")


if __name__ == "__main__":
    main()
