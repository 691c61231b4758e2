"""What `watch` costs for 2,000 series at a 15 s step, beside a real Prometheus that scrapes it."""

import os
import tempfile
import time
from pathlib import Path

from benchmarks.feeds import verdict
from tests.connectors.kafka.harness import eventually, fetch
from tests.connectors.prometheus.exporter import flow
from tests.connectors.prometheus.harness import Site, past

SERIES, STEP, HISTORY, FOLLOWED = 2_000, 15, 480, 22  # the steps followed include a save


def processor_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1000


def measure(site):
    labels, times = f'job="plant",instance="{site.instance}"', past(HISTORY, STEP)
    site.backfill(
        (f'flow{{{labels},pump="{pump}"}}', [(when, flow(pump, when)) for when in times])
        for pump in range(SERIES)
    )
    site.exporter(SERIES), site.prometheus()
    flags = "--step", f"{STEP}s", "--history", HISTORY, "--state", "state"
    watch = site.watch("--query", "flow=flow", *flags)
    eventually(lambda: "following" in watch.log(), 600)
    learning = processor_seconds(watch)
    time.sleep(FOLLOWED * STEP)
    share = (processor_seconds(watch) - learning) / (FOLLOWED * STEP)
    assert fetch(site.watched, "/readyz")[0] == 200
    assert len(site.ask("streamfill_forecast")) == SERIES
    print(
        f"watch, {SERIES:,} series: starting and {HISTORY} steps of history take {learning:.0f} s"
    )
    verdict("  following, share of a core", 100 * share, at_most=10, unit="%")
    verdict("  peak memory", peak_megabytes(watch), at_most=1_000, unit="MB")
    print(f"  the state file has {(site.folder / 'state').stat().st_size / 1e6:.0f} MB")


def main():
    with tempfile.TemporaryDirectory() as folder:
        site = Site(folder, STEP)
        try:
            measure(site)
        finally:
            site.close(quietly=True)


if __name__ == "__main__":
    main()
