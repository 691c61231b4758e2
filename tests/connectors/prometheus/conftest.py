import pytest

from tests.connectors.kafka.harness import require
from tests.connectors.prometheus.harness import Site

START = 1_700_000_040  # of the archive, at a whole minute
ODD = 'a "b" \\ ü\n{c},=#'


@pytest.fixture
def site(tmp_path):
    require("prometheus", "promtool")
    yield (own := Site(tmp_path))
    own.close()


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """A Prometheus with a sample each minute for 40 minutes. Source b is quiet from 10 to 19."""
    require("prometheus", "promtool")
    own, minutes = Site(tmp_path_factory.mktemp("archive")), range(40)
    heard = {"a": minutes, "b": [m for m in minutes if not 10 <= m < 20]}
    odd = ODD.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    series = {
        f'{metric}{{source="{source}"}}': [(m, value(m)) for m in own_minutes]
        for metric, value in {"load": lambda m: m % 7, "sent_total": lambda m: 60 * m}.items()
        for source, own_minutes in heard.items()
    }
    series["ratio"] = list(enumerate([1, "NaN", "+Inf", "-Inf", 1e300, 2]))
    series[f'odd{{text="{odd}",query="theirs"}}'] = [(m, m) for m in minutes]
    series['streamfill_value{query="load",source="a"}'] = [(m, m) for m in minutes]
    series |= {f'pod{{n="{n}"}}': [(m, m) for m in range(10 * n, 10 * n + 10)] for n in range(4)}
    own.backfill(
        (name, [(START + 60 * m, v) for m, v in points]) for name, points in series.items()
    )
    own.prometheus("--storage.tsdb.retention.time=100y")
    yield own
    own.close()
