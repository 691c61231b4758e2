"""`watch --horizon`, on disks with some history."""

import numpy as np
import pytest
from streamfill.connectors.prometheus.ahead import Lookahead

from streamfill import Settings
from tests.connectors.kafka.harness import eventually, require
from tests.connectors.prometheus.conftest import START
from tests.connectors.prometheus.harness import Site, past
from tests.connectors.prometheus.test_source import Replay

DAY = 1440  # minutes
MINUTES = np.arange(-2 * DAY, 1)
FREE = {  # by minute, where 0 is now
    "filling": lambda m: 100 - 0.15 * m,
    "steady": lambda m: 100 + 0 * m,
    "daily": lambda m: 100 + 90 * np.sin(2 * np.pi * m / DAY + 2),
    "new": lambda m: np.where(m > -300, 100 - 0.15 * m, np.nan),
}


@pytest.fixture(scope="module")
def disks(tmp_path_factory):
    require("prometheus", "promtool")
    own, random = Site(tmp_path_factory.mktemp("disks")), np.random.default_rng(0)
    values = {
        name: free(MINUTES) + random.normal(0, 0.2, len(MINUTES)) for name, free in FREE.items()
    }
    own.backfill(
        (
            f'free{{horizon="{name}"}}',
            [(START + 60 * m, v) for m, v in zip(MINUTES, own, strict=True) if v == v],
        )
        for name, own in values.items()
    )
    own.prometheus("--storage.tsdb.retention.time=100y")
    yield own
    own.close()


@pytest.mark.parametrize(("label", "minutes", "error"), [("10m", 10, 2), ("1d", DAY, 40)])
def test_a_horizon_is_forecast_from_a_long_and_a_short_history(disks, label, minutes, error):
    replay = Replay(disks, retire=100, disk="free")
    replay.followed.due -= 60_000 * 600
    ahead = Lookahead(replay.source, Settings(step="1m"), 60_000 * minutes, 0)
    replay.watcher._horizons = {label: ahead}
    ahead.work = lambda *when, work=ahead.work: work(*when[:2], 600)
    replay.until(0)
    lower, found, upper = (
        {own.labels["exported_horizon"]: own.value for own in replay.shown(name)}
        for name in ("ahead_lower", "ahead", "ahead_upper")
    )
    assert found == pytest.approx(
        {name: float(free(minutes)) for name, free in FREE.items()}, abs=error
    )
    assert all(lower[name] < found[name] < upper[name] for name in FREE)
    assert {own.labels["horizon"] for own in replay.shown("ahead")} == {label}


def test_the_shipped_alert_names_the_disk_that_is_filling(site):
    site.backfill(
        (f'free{{mountpoint="{name}"}}', [(t, 5e9 - rate * (t - times[-1])) for t in times])
        for times in [past(2000, 5)]
        for name, rate in {"/full": 1e5, "/slow": 1e4, "/idle": 0}.items()
    )
    site.prometheus()
    horizons = "--horizon", "1d", "--horizon", "60s"
    site.watch("--query", "disk=free", "--step", "5s", "--history", "1h", *horizons)
    query = 'ALERTS{alertname="StreamfillDiskFullWithinADay"}'
    alerts = eventually(lambda: site.ask(query), 120)
    assert [alert["metric"]["mountpoint"] for alert in alerts] == ["/full"]
    assert site.shown("ahead", horizon="1d", mountpoint="/slow") == [
        pytest.approx(4.14e9, rel=0.03)
    ]
    assert site.shown("ahead", horizon="60s", mountpoint="/idle") == [5e9]
