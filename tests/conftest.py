import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keeps a file's tests in one process, and all that start a broker: they share its jars.

    Those take a third of the time, so they come first.
    """
    items.sort(key=lambda item: not starts_a_broker(item))
    for item in items:
        group = "kafka" if starts_a_broker(item) else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))


def starts_a_broker(item):
    return "broker" in item.fixturenames
