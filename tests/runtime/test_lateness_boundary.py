import pytest
from runs import rows_of

from copstream import Batch, Source

START = 1_700_000_000 * 10**9
LATENESS = 5 * 10**9


class Batches(Source):
    def __init__(self, *batches):
        self.batches = batches

    def read(self, position):
        yield from self.batches


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize(
    ("behind", "mined"), [(LATENESS - 1, [1, 3, 2]), (LATENESS, [1, 3, 2]), (LATENESS + 1, [1, 2])]
)
def test_a_record_is_late_only_beyond_the_lateness(behind, mined, together):
    newest = START + 2 * LATENESS
    values, times = [1, 2, 3], [START, newest, newest - behind]
    singly = [Batch([value], times=[time]) for value, time in zip(values, times, strict=True)]
    source = Batches(Batch(values, times=times)) if together else Batches(*singly)
    assert [value for _, _, value in rows_of(source, lateness="5s")] == mined
