import contextlib
from pathlib import Path

import pytest
from topics import Topics, shared_port


def pytest_collection_modifyitems(items):
    """kafka-python leaves a socket to the garbage collector if it is closed within a handshake."""
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning"))


@pytest.fixture
def topics():
    with contextlib.closing(Topics(shared_port())) as topics:
        yield topics


@pytest.fixture
def one():
    """Topics of one partition."""
    with contextlib.closing(Topics(shared_port(), partitions=1)) as topics:
        yield topics
