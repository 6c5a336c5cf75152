import gc

import pytest
from hypothesis import settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=300
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def _collect_garbage():
    """What a file of tests leaves open fails that file, and not whichever one follows it."""
    yield
    gc.collect()
