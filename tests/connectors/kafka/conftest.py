import contextlib

import pytest
from topics import Topics, shared_port


@pytest.fixture
def topics():
    with contextlib.closing(Topics(shared_port())) as topics:
        yield topics


@pytest.fixture
def one():
    """Topics of one partition."""
    with contextlib.closing(Topics(shared_port(), partitions=1)) as topics:
        yield topics
