import pytest

from tests.connectors.messages.stand_in import running_stand_in


@pytest.fixture(scope="module")
def stand_in():
    with running_stand_in() as own:
        yield own
