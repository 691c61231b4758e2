import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import streamfill
from tests.frames.test_forecasts import FUTURE, KEYS, PAST

FLAGS = "--stream-field", "store", "--horizon", "1w"
READERS = {
    "csv": lambda path: pd.read_csv(path, parse_dates=["day"]),
    "csv.gz": lambda path: pd.read_csv(gzip.open(path), parse_dates=["day"]),  # noqa: SIM115
    "parquet": pd.read_parquet,
    "xlsx": pd.read_excel,
    "jsonl": lambda path: pd.read_json(path, lines=True, convert_axes=False),
}


@pytest.mark.parametrize("suffix", READERS)
def test_it_writes_the_librarys_table_with_the_last_rows_as_the_future(cli, suffix):
    table = pd.concat([PAST, FUTURE.drop(columns="sales")]).astype({"offer": int})
    table.to_csv("in.csv", index=False)
    flags = "--feature", "offer", "--quantile", "0.9", "--statistic", "mean"
    done = cli("forecast", "in.csv", "-o", f"out.{suffix}", *FLAGS, *flags)
    assert (done.status, f"Wrote 7 steps of 2 series to out.{suffix}." in done.err) == (0, True)
    found = READERS[suffix](f"out.{suffix}").sort_values(["store", "day"])
    expected = streamfill.forecast(table, 7, **KEYS, x="offer", quantiles=[0.9], statistic="mean")
    expected = expected.sort_values(["store", "day"])
    assert list(found) == list(expected)
    assert pd.to_datetime(found["day"]).tolist() == expected["day"].tolist()
    np.testing.assert_allclose(found.iloc[:, 3:], expected.iloc[:, 3:], rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (FLAGS[:2], "say how far to forecast with --horizon"),
        ((*FLAGS, "--feature", "offer"), "regressor 'offer' of stream"),
        ((*FLAGS, "--quantile", "2"), "quantiles must be between 0 and 1"),
    ],
)
def test_a_refusal_names_its_cause_and_keeps_an_earlier_output(cli, flags, message):
    PAST.astype({"offer": int}).to_csv("in.csv", index=False)
    Path("out.csv").write_text("earlier")
    done = cli("forecast", "in.csv", "-o", "out.csv", *flags)
    assert (done.status, message in done.err, Path("out.csv").read_text()) == (1, True, "earlier")


def test_names_stay_text_in_the_table_and_in_the_report_of_the_backtest(cli):
    table = PAST.drop(columns="offer").rename(columns={"sales": "=<b>"})
    table.to_csv("in.csv", index=False)
    assert cli("forecast", "in.csv", "-o", "out.csv", *FLAGS, "--report", "r.html").status == 0
    assert set(pd.read_csv("out.csv")["series"]) == {"'=<b>"}
    page = Path("r.html").read_text()
    assert (page.count("Backtest of 5 windows"), page.count('class="beyond"')) == (2, 2)
    assert "=<b>" not in page


def test_json_with_no_time_goes_on_by_steps(cli):
    Path("in.jsonl").write_text("".join(f'{{"a": {t % 4}}}\n' for t in range(40)))
    done = cli("forecast", "in.jsonl", "--horizon", "3", "--period", "4", "--format", "jsonl")
    rows = [json.loads(line) for line in done.out.splitlines()]
    assert [(row["step"], round(row["mean"])) for row in rows] == [(40, 0), (41, 1), (42, 2)]


def test_evaluate_ranks_forecasts_beside_the_naive_ones(cli):
    past = PAST[PAST["store"] == "a"].drop(columns="store").astype({"offer": int})
    past.to_csv("in.csv", index=False)
    done = cli("evaluate", "in.csv", "--horizon", "7", "--feature", "offer", "--format", "jsonl")
    errors = {s["method"]: s["error"] for s in done.records if s["pattern"] == "backtest"}
    assert list(errors) == ["last value", "seasonal naive", "Auto", "MIWDLM", "PSPP"]
    sales = past["sales"].to_numpy()
    naive = np.abs(sales[-98:] - sales[-105:-7]).mean() / sales.std()
    assert errors["seasonal naive"] == pytest.approx(naive)
    assert errors["Auto"] < naive / 3
    assert "over half" in cli("evaluate", "in.csv", "--horizon", "101").err
