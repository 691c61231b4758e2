import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keeps a file's tests in one process, and all that start a broker: they share its jars."""
    for item in items:
        needs_jars = "broker" in item.fixturenames or item.path.stem == "test_chaos"
        group = "kafka" if needs_jars else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
