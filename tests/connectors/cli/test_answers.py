"""--level, --horizon and anomalies, in files."""

import pandas as pd
import pytest

from tests.support import related, with_holes


@pytest.fixture
def table(tmp_path):
    values = with_holes(related(600))
    values[500, 1] = 99
    frame = pd.DataFrame(
        values, pd.date_range("2026-01-01", periods=600, freq="h", name="time"), list("abc")
    )
    frame.to_csv(tmp_path / "in.csv")
    return frame


@pytest.mark.parametrize("command", ["run", "backfill"])
def test_a_lower_level_narrows_records_and_tables_alike(cli, table, command):
    widths = {}
    for level in 0.5, 0.95:
        cli(command, "in.csv", "-o", "out.csv", "--intervals", "--level", level)
        out = pd.read_csv("out.csv")
        widths[level] = (out.a_upper - out.a_lower).mean()
        records = cli(command, "in.csv", "--format", "jsonl", "--level", level).records
        bands = pd.DataFrame(r["filled"]["a"] for r in records if "a" in r["filled"])
        assert (bands.upper - bands.lower).mean() == pytest.approx(widths[level], rel=0.05)
    assert 0.2 < widths[0.5] / widths[0.95] < 0.45


def test_the_summary_and_the_report_name_the_anomalies_of_the_records(cli, table, tmp_path):
    flags = "run", "in.csv", "--anomaly-rate", 1e-6
    outcome = cli(*flags, "--format", "jsonl", "--horizon", "6h", "--report", "r.html")
    assert [(r["time"], *r["anomalies"]) for r in outcome.records if "anomalies" in r] == [
        ("2026-01-21T20:00:00", "b")
    ]
    assert "1 anomaly, in b (1)" in outcome.err
    assert "1 anomaly, in b (1)" in cli(*flags, "-o", "out.csv").err
    page = (tmp_path / "r.html").read_text()
    assert "<td>b<td>2026-01-21 20:00:00<td>99<td>" in page
    assert page.count('class="beyond"') == 3
    assert "the next 6 steps" in page


def test_a_horizon_is_refused_at_the_start_or_said_to_be_unused(cli, table, tmp_path):
    pd.concat([table.add_suffix(str(n)) for n in range(20)], axis=1).to_csv("wide.csv")
    outcome = cli("run", "wide.csv", "-o", "out.jsonl", "--horizon", 2000)
    assert (outcome.status, (tmp_path / "out.jsonl").exists()) == (1, False)
    assert "steps would fit" in outcome.err
    assert "a table has no forecasts" in cli("run", "in.csv", "-o", "out.csv", "--horizon", 2).err


def test_a_resumed_run_follows_new_flags(cli, table):
    table[:300].to_csv("one.csv"), table[300:].to_csv("two.csv")
    cli("run", "one.csv", "--state", "state")
    records = cli("run", "two.csv", "--state", "state", "--format", "jsonl", "--horizon", 2).records
    assert {len(record["ahead"]) for record in records} == {2}
