from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import streamfill
from tests.support import related, with_holes

FRAME = pd.DataFrame(with_holes(related(300)), columns=list("abc")).rename_axis("time")


@pytest.mark.parametrize("method", ["auto", "bridge"])
def test_the_command_gives_the_librarys_repairs_in_any_order_of_rows(cli, method):
    rows = [*range(100), *range(101, 120), 100, *range(120, 300)]
    FRAME.iloc[rows].dropna(how="all").to_csv("in.csv")
    assert cli("backfill", "in.csv", "-o", "out.csv", "--method", method).status == 0
    expected = streamfill.backfill(FRAME, method).mean
    np.testing.assert_allclose(pd.read_csv("out.csv", index_col=0), expected, atol=1e-6)


def test_records_carry_the_method_the_draws_and_the_marks(cli):
    frame = FRAME.copy()
    frame.loc[0, "a"], frame.loc[150, "b"] = np.nan, 500
    frame.to_csv("in.csv")
    flags = "--format", "jsonl", "--method", "ffbs", "--draws", "3", "--seed", "1"
    done = cli("backfill", "in.csv", *flags)
    first = done.records[0]
    assert (first["method"], len(first["draws"]["a"]), "forecast" in first) == ("ffbs", 3, False)
    assert "a" in first["one_sided"]
    assert (done.records[150]["suspect"], done.records[150]["values"]["b"]) == (["b"], 500)
    assert "R-hat" in done.err
    assert cli("backfill", "in.csv", *flags).out == done.out
    assert "b" in cli("backfill", "in.csv", *flags, "--replace-suspects").records[150]["filled"]


def test_each_draw_gets_a_table_and_text_stays_with_its_row(cli):
    FRAME.assign(note=[f"n{t}" for t in range(300)]).to_csv("in.csv", index=False)
    cli("backfill", "in.csv", "-o", "out.csv", "--draws", "2")
    one, other = (pd.read_csv(f"out.draw{n}.csv") for n in (1, 2))
    assert (one[list("abc")] != other[list("abc")]).equals(FRAME.isna().reset_index(drop=True))
    assert one["note"].tolist() == [f"n{t}" for t in range(300)]


def test_evaluate_ranks_the_methods_above_the_baselines(cli):
    pd.DataFrame(related(600), columns=list("abc")).to_csv("in.csv")
    scores = pd.DataFrame(cli("evaluate", "in.csv", "--period", "12", "--format", "jsonl").records)
    errors = scores.groupby(["task", "method"])["error"].mean()
    assert set(errors["Live fills"].nsmallest(3).index) == {"Auto", "MIWDLM", "PSPP"}
    assert set(errors["Live fills"].nlargest(2).index) == {"last value", "last season"}
    assert errors["Backfill"].idxmax() == "linear interpolation"
    assert scores["coverage"].dropna().between(0.8, 1).all()
    assert cli("evaluate", "in.csv").out.count("last value") == 2
    Path("in.csv").write_text("a\n1\n2\n")
    assert "needs 30 steps" in cli("evaluate", "in.csv").err
