"""`watch` gives the values that a query gives, at the steps that brought a new sample."""

import numpy as np
import pytest
from streamfill.connectors.prometheus import promql
from streamfill.connectors.prometheus.freshness import fresh_only

from tests.connectors.prometheus.conftest import START
from tests.connectors.prometheus.test_source import source_of

B = 'load{source="b"}'


def both(server, query, step=60, steps=39):
    """What `watch` reads, and what the server gives for the query itself, by series."""
    source, last = source_of(server.url, 1000 * step, q=query), 1000 * (START + step * steps)
    found = (
        source.read(last - 1000 * step * (steps - 1), steps),
        source.sample(last, steps, 1000 * step, 1),
    )
    assert [own.labels for own in found[0]] == [own.labels for own in found[1]]
    return [np.array([own.values for own in side]) for side in found]


@pytest.mark.parametrize(
    "query",
    [
        B,
        '{__name__="load", source=~"b|\\\\}"}',
        f"SUM BY (source) ({B}) * 2 # load[1m] (",
        f"sum({B}) without (source) + 1e-3",
        f'{B} + ignoring (source) group_left () load{{source="a"}} >= bool -Inf',
        f'load{{source="a"}} * on () group_right -{B} ^ 2',
        'sum(rate((sent_total{source="b"}[15m])))',
        'sum(rate(sent_total{source="b"}[15m])) or vector(0)',
        f"quantile_over_time(0.5, {B}[15m])",
        f'label_replace({B}, "x", "load[$1", "source", `(.*)`)',
        f"scalar({B})",
        f"max_over_time({B}[15m:1m])",
        f'load{{source="a"}} / (1 + scalar({B}))',
        f'clamp_max(load{{source="a"}}, scalar({B}))',
        f'{B} * ignoring (source) topk(1, load{{source="a"}} + 9 or share - 99)',
        f"topk(1, {B}) unless nothing",
        f"{B} + ({B} @ {START})",
        "histogram_quantile(0.5, rate(wait_bucket[15m]))",
    ],
)
def test_a_quiet_source_has_no_readings_and_the_others_are_the_querys_own(server, query):
    (ours,), (theirs,) = both(server, query)
    theirs[9:19] = np.nan
    np.testing.assert_equal(ours, theirs)
    assert np.isfinite(ours[:9]).all()


@pytest.mark.parametrize(
    ("query", "value"),
    [
        ("scalar(sum(share))", 100),
        ("sum(share) > 60", 100),
        ("count(share > 40) == 2", 2),
        ('absent(share{place="z"})', 1),
        ("sum(rate(nothing[5m])) or vector(0)", 0),
        ("sum(share) and on () hour() >= 0", 100),
        ("1 + 2", 3),
    ],
)
def test_staggered_scrapes_filters_and_fallbacks_change_no_value(server, query, value):
    ours, theirs = both(server, query, step=30)
    assert ours.tolist() == theirs.tolist() == [[value] * 39]


def test_the_age_of_a_sample_is_news_at_every_step(archive):
    (ours,), _ = both(archive, 'time() - scalar(timestamp(share{place="x"}))', step=12, steps=5)
    assert ours.tolist() == [12, 24, 36, 48, 0]


@pytest.mark.parametrize(
    "query", [f'count_values("v", {B})', f"max_over_time(abs({B})[5m:1m] offset 1m)"]
)
def test_what_cannot_be_limited_is_asked_as_it_is_with_a_warning(archive, caplog, query):
    np.testing.assert_equal(*both(archive, query))
    assert caplog.text.count("repeats count as readings") == 1


def test_a_query_in_victorias_own_language_is_asked_as_it_is(victoria, caplog):
    np.testing.assert_equal(*both(victoria, f"{B} default 9"))
    assert "repeats count as readings" in caplog.text


@pytest.mark.parametrize(
    ("query", "witness"),
    [
        ("-a offset (1h/2)", "last_over_time(a[9s] offset (1h/2))"),
        ("rate(a[5m*2] offset -(1h + (2m)))", "last_over_time(a[9s] offset -(1h + (2m)))"),
        ("a offset min(step(), 1m) / 2", "last_over_time(a[9s] offset min(step(), 1m))"),
        ('rate({"a.b", c="}"}[5m])', 'last_over_time({"a.b", c="}"}[9s])'),
    ],
)
def test_the_syntax_of_prometheus_3_is_understood(query, witness):
    assert fresh_only(query, "9s") == f"({query}) and ignoring (__type__, __unit__) ({witness})"


def test_names_that_begin_like_keywords_are_selectors():
    names = "order", "online", "info", "by_zone", "offset_seconds", "bool:x", "a:b:c"
    assert all(map(promql.is_selector, names))
