"""What counts as a reading, on a real Prometheus; and the steps that `watch` makes of those."""

import itertools
import json
import math
from types import SimpleNamespace
from urllib.parse import parse_qs

import numpy as np
import pytest
from streamfill.connectors.notices.errors import UserError
from streamfill.connectors.prometheus import api, watcher
from streamfill.connectors.prometheus.api import Source
from streamfill.connectors.prometheus.following import Followed
from streamfill.connectors.prometheus.options import Server
from streamfill.connectors.web.client import Unavailable, WebService

from streamfill import Settings
from streamfill._api.loading import FRONTS
from streamfill._engine.streams import Streams
from tests.connectors.kafka.harness import fetch, web_server
from tests.connectors.prometheus.conftest import ODD, START


def source_of(url, step=60_000, **queries):
    source = Source(WebService("Prometheus", url, None), queries, step)
    source.prepare()
    return source


def read(archive, query, steps=40):
    return source_of(archive.url, q=query).read(1000 * START, steps)


def test_an_offset_moves_the_silence(archive):
    (series,) = read(archive, 'load{source="b"} offset 2m')
    assert np.flatnonzero(np.isnan(series.values)).tolist() == [0, 1, *range(12, 22)]


def test_a_sum_is_prometheus_own_while_any_of_its_parts_is_new(archive):
    (series,) = read(archive, "sum(load)")
    assert series.values[[9, 11, 18]].tolist() == [2 + 2, 4 + 2, 4]


def test_what_is_no_finite_number_is_missing_and_counted(archive):
    source = source_of(archive.url, q="ratio")
    (series,) = source.read(1000 * START, 6)
    np.testing.assert_equal(series.values, [1, *[np.nan] * 4, 2])
    assert source.unusable == {"nan": 1, "infinite": 3}


def test_our_own_output_is_not_read_back(archive):
    assert {own.labels["__name__"] for own in read(archive, '{source="a"}')} == {
        "load",
        "sent_total",
    }


def test_a_long_query_goes_in_a_post(archive):
    assert len(read(archive, f'load{{source=~"{"x|" * 3000}a"}}')) == 1


@pytest.mark.parametrize(
    ("query", "reason"),
    [("sum(load", "1:9: parse error: unclosed left"), ("load[5m]", "rate"), ('"a"', "one number")],
)
def test_a_bad_query_is_refused_with_the_reason(archive, query, reason):
    with pytest.raises(UserError, match=f"query 'q'.*{reason}"):
        source_of(archive.url, q=query)


def test_only_raw_counters_are_told_to_be_counters(archive):
    queries = {"raw": 'sent_total{source="a"}', "rate": "rate(sent_total[5m])", "load": "load"}
    assert source_of(archive.url, **queries).counters == ["raw"]


def test_warnings_and_native_histograms_are_counted():
    def answer(path, headers, body):
        result = [{"metric": {}, "histograms": [[1, {"count": "2"}]]}]
        data = {"resultType": "scalar", "result": [0, "3"]}
        if "query_range" not in path:
            return 200, {"data": data}
        assert parse_qs(path)["step"] == ["1000ms"]
        return 200, {"data": {"resultType": "matrix", "result": result}, "warnings": ["partial"]}

    with web_server(answer) as url:
        source = source_of(url, 1000, q="latency")
        assert source.read(1000, 1) == []
    assert (source.warnings, source.unusable["histogram"]) == (1, 1)


class Replay:
    """A watcher of the archive whose clock the test sets, and whose steps it sees."""

    def __init__(self, archive, followed=None, step=60, most=100, by=(), retire=3, **queries):
        self.source, self.steps = source_of(archive.url, 1000 * step, **queries), []
        settings = Settings(step=f"{step}s", retire_after=retire, kinds={"sent": "counter"})
        self.followed = followed or Followed(Streams(settings, FRONTS), queries, by)
        self.followed.due = self.followed.due or 1000 * START
        timing = watcher.Timing(1000 * step, 0, 0)
        self.watcher = watcher.Watcher(self.source, self.followed, timing, most, lambda: None, {})
        self.watcher._announce = self.steps.append

    def until(self, minute):
        self.source.now = lambda: 1000 * (START + 60 * minute)
        while self.followed.due <= self.source.now():
            self.watcher.turn(0)
        return self

    def shown(self, name):
        families = {family.name: family for family in self.watcher.board.collect()}
        return families[f"streamfill_{name}"].samples


def test_failures_and_a_restart_neither_lose_nor_double_a_step(archive):
    queries = {"load": "load", "sent": "sent_total", "retire": 100}
    whole, first = Replay(archive, **queries).until(39), Replay(archive, **queries)
    reading, luck = first.source.read, iter([0, 1, 0, 0, 1, 0, 1] * 9)

    def flaky(*span, **again):
        if next(luck):
            return reading(*span, **again)
        raise Unavailable("down")

    first.source.read = flaky
    saved = first.until(4).until(14).followed.to_bytes()
    second = Replay(archive, Followed.from_bytes(saved), **queries).until(15).until(39)
    assert first.steps + second.steps == whole.steps
    assert [r["time"] for (r,) in whole.steps] == [1000 * (START + 60 * m) for m in range(40)]
    assert [len(r["filled"]) for (r,) in whole.steps] == [0] * 10 + [2] * 10 + [0] * 20
    (model,) = second.followed.streams.models.values()
    assert list(model.explain()["kinds"].values()).count("counter") == 2


def test_more_steps_than_one_answer_may_have(archive):
    replay = Replay(archive, step=1, retire=100, load='load{source="a"}').until(200)
    assert len(replay.steps) == 12_001
    assert sum(len(r["values"]) - len(r["filled"]) for own in replay.steps for r in own) == 40


def test_a_query_that_fails_at_some_steps_holds_up_nothing(server, monkeypatch):
    gives_up = Source._gives_up
    monkeypatch.setattr(Source, "_gives_up", lambda *a: gives_up(*a) or pytest.fail(str(a[-1])))
    clash = 'load{source="a"} + on () (load{source="a"} or last_over_time(pod{n="1"}[30s]) < 15)'
    replay = Replay(server, retire=100, clash=clash, load='load{source="a"}').until(39)
    assert [len(r["filled"]) for (r,) in replay.steps] == [0] * 10 + [1] * 5 + [0] * 25


def test_series_come_and_go_and_past_the_limit_they_wait(archive):
    replay = Replay(archive, most=1, by=["n"], pod="pod").until(11)
    assert [(s.labels["n"], s.value) for s in replay.shown("is_filled")] == [("0", 1)]
    assert replay.shown("watch_refused_series")[0].value == 1
    assert [(s.labels["n"], s.value) for s in replay.until(36).shown("value")] == [("3", 36)]
    assert len(replay.followed.streams.by_name) == 1


def test_labels_of_any_text_come_back_and_none_clash(archive):
    replay = Replay(archive, odd="odd", both='{source="a"}').until(5)
    assert sorted((s.labels for s in replay.shown("forecast_lower")), key=json.dumps) == [
        {"query": "both", "metric": "load", "source": "a"},
        {"query": "both", "metric": "sent_total", "source": "a"},
        {"query": "odd", "exported_query": "theirs", "text": ODD},
    ]


def test_a_query_that_changes_starts_afresh_and_the_others_go_on(archive):
    followed = Replay(archive, one='load{source="a"}', two="odd").until(5).followed
    followed.ask({"one": 'load{source="a"} * 2', "two": "odd"})
    assert [member.query for member in followed.members.values()] == ["two"]


def behind(archive, change):
    """A stand-in before the archive. `change` may answer in its place, given the parameters."""

    def answer(path, headers, body):
        asked = {name: own[0] for name, own in parse_qs(path.partition("?")[2]).items()}
        status, text = fetch(archive.web, path)
        return change(asked, headers) or (status, json.loads(text))

    return web_server(answer)


def test_a_store_that_is_down_is_waited_for_but_not_for_ever(archive, monkeypatch):
    down = [False]

    def thanos(asked, _):
        return (
            down[0] and "start" in asked and (422, {"errorType": "execution", "error": "no store"})
        )

    with behind(archive, thanos) as url:
        replay = Replay(SimpleNamespace(url=url), retire=100, load='load{source="a"}').until(5)
        down[0], replay.source.now = True, lambda: 1000 * (START + 60 * 7)
        assert min([replay.watcher.turn(0) for _ in range(5)][1:]) > 0
        down[0] = False
        assert not any(record["filled"] for (record,) in replay.until(7).steps)
        down[0], clock = True, itertools.count(step=100)
        monkeypatch.setattr(api, "time", SimpleNamespace(monotonic=lambda: next(clock)))
        assert [len(r["filled"]) for (r,) in replay.until(9).steps] == [0] * 8 + [1] * 2


def test_mimir_needs_a_tenant_and_knows_nothing_before_its_retention(archive, cli):
    def mimir(asked, headers):
        if headers["X-Scope-OrgID"] != "team-a":
            return 401, {"error": f"no org id, or not {headers['X-Scope-OrgID']}"}
        empty = {"data": {"resultType": "vector", "result": []}}
        return float(asked.get("time", START)) < START and (200, empty)

    with behind(archive, mimir) as url:
        flags = "watch", "--prometheus", url, "--query", "load=load"
        assert "no org id" in cli(*flags).err
        for header, reason in ("X-Scope-OrgID: sesame", "not ***"), ("sesame", "NAME=VALUE"):
            refusal = cli(*flags, "--prometheus-header", header).err
            assert reason in refusal
            assert "sesame" not in refusal
        options = Server(prometheus=url, prometheus_header=["X-Scope-OrgID=team-a"])
        source = Source(api.connect(options), {"load": "load"}, 60_000)
        source.prepare()
        assert len(source.read(1000 * START, 5)) == 2


def test_samples_that_come_after_their_step_are_noticed(archive, caplog):
    newest = [math.inf]

    def remote_write(asked, _):
        empty = {"data": {"resultType": "matrix", "result": []}}
        return float(asked.get("start", 0)) > newest[0] and (200, empty)

    with behind(archive, remote_write) as url:
        replay = Replay(SimpleNamespace(url=url), retire=100, load='load{source="a"}')
        for minute in range(5, 30):
            newest[0] = START + 60 * (minute - 3 * (minute > 15))
            assert not replay.until(minute).source.late or minute > 15
    assert replay.shown("watch_late_samples")[0].value > 0
    assert caplog.text.count("raise --grace") == 1


def test_coverage_and_errors_are_those_of_the_live_steps(archive):
    replay = Replay(archive, retire=100, load='load{source="b"}').until(5).until(39)
    records = [record for (record,) in replay.steps]
    pairs = [
        (*after["values"].values(), *before["forecast"].values())
        for before, after in itertools.pairwise(records[5:])
        if not after["filled"]
    ]
    readings = [m % 7 for m in range(5, 40) if not 10 <= m < 20]
    expected = {
        "forecasts": 24,
        "forecasts_covered": sum(f["lower"] <= value <= f["upper"] for value, f in pairs),
        "forecast_absolute_error": sum(abs(value - f["mean"]) for value, f in pairs),
        "baseline_absolute_error": np.abs(np.diff(readings)).sum(),
    }
    assert {name: replay.shown(name)[0].value for name in expected} == pytest.approx(expected)
