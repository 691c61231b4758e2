from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from streamfill.connectors.report import trace

from tests.support import related, with_holes

NAMES = ["<script>alert(1)</script>", '"><img src=x>', "=1+1"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data.strip())


@pytest.mark.parametrize("command", ["run", "backfill", "evaluate"])
def test_a_report_is_self_contained_and_names_stay_text(cli, command):
    values = with_holes(related(400))
    values[200, 0] = 90
    pd.DataFrame(values, columns=NAMES).to_csv("in.csv")
    assert cli(command, "in.csv", "--report", "r.html").status == 0
    page = Page("r.html")
    assert {*NAMES, "Gaps", "Correlations"} <= set(page.texts)
    assert "script" not in dict(page.tags)
    assert all(a["src"].startswith("data:") for _, a in page.tags if "src" in a)
    assert {"seen", "fill", "band"} <= {a.get("class") for tag, a in page.tags if tag == "path"}
    assert "90" in page.texts or command == "evaluate"


def test_the_demo_writes_a_report_with_the_truth(cli):
    cli("demo")
    assert "the hidden truth" in Page("streamfill-demo.html").texts


def test_a_long_run_keeps_its_extremes_in_bounded_memory():
    sketch, steps = trace.Trace(), np.full((1000, trace.LAYERS, 1), np.nan)
    sketch.names = {"a": None}
    for chunk in range(1000):
        steps[:, trace.OBSERVED] = 0.0
        steps[5, trace.OBSERVED] = 9.0 * (chunk == 700)
        sketch.absorb(range(1000 * chunk, 1000 * chunk + 1000), steps)
    peak = np.nanargmax(sketch.high[:, trace.OBSERVED, 0])
    assert sketch.times[peak] <= 700_005 < sketch.times[peak + 1]
    assert (len(sketch.high), len(sketch.recent)) == (trace.BUCKETS, trace.RECENT)
