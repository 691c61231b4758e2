from pathlib import Path

import pytest

KAFKA = Path(__file__).parent / "connectors" / "kafka"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keeps a file's tests in one process, and all of Kafka's: they share a broker and its jars."""
    for item in items:
        group = "kafka" if KAFKA in item.path.parents else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
