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


def archived():
    """A sample each minute for 40 minutes. Source b is quiet from 10 to 19."""
    minutes = range(40)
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
    found = {name: [(START + 60 * m, v) for m, v in points] for name, points in series.items()}
    for place, late in ("x", 0), ("y", 30):  # whose scrapes are staggered
        found[f'share{{place="{place}"}}'] = [(START + 60 * m + late, 50) for m in minutes]
    for edge, rise in ("1", 3), ("+Inf", 4):
        found[f'wait_bucket{{le="{edge}"}}'] = [(START + 60 * m, rise * m) for m in heard["b"]]
    return list(found.items())


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    require("prometheus", "promtool")
    own = Site(tmp_path_factory.mktemp("archive"))
    own.backfill(archived())
    own.prometheus("--storage.tsdb.retention.time=100y")
    yield own
    own.close()


@pytest.fixture(scope="session")
def victoria(tmp_path_factory):
    require("victoria-metrics")
    own = Site(tmp_path_factory.mktemp("victoria"))
    try:
        own.victoria(archived())
        yield own
    finally:
        own.close()


@pytest.fixture(params=["archive", "victoria"])
def server(request):
    """The same samples in Prometheus and in VictoriaMetrics."""
    return request.getfixturevalue(request.param)
