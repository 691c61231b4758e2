"""The examples of docs/clusters.md on real local clusters. `make test-clusters` runs this."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT
from tests.test_docs import examples

COMPARE = """
if __name__ == "__main__":
    result = on_{}(sites).sort_values(["site", "time"], ignore_index=True)
    assert result.notna().all(axis=None)
    pd.testing.assert_frame_equal(result, repair(sites), check_dtype=False, rtol=1e-12)
"""


@pytest.mark.parametrize("cluster", ["spark", "dask"])
def test_a_cluster_repairs_as_one_process_does(cluster, tmp_path):
    shown = [code for code, _ in examples(ROOT / "docs/clusters.md", "python")]
    script = "\n".join([*shown, COMPARE.format(cluster)])
    (tmp_path / "example.py").write_text(script)
    local = {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1", "TZ": "UTC"}
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=tmp_path, env=os.environ | local, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()[-3000:]
