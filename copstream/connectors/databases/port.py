"""The interface that a database's connector implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from copstream.base.records import Records
from copstream.connectors.files.account import ReadingReporter


class Database(ABC):
    """Gives the rows of one query for any range of time. `PollingSource` does all the rest.

    Making one must not connect. Its methods are called on one thread, which is not the loop's.
    They raise `DownError` if another try may succeed, and any other `CopstreamError` if not. No
    message may hold a secret.
    """

    name: str  # for messages, and so without a login
    identity: str  # tells this source's saved position from another's; it is stored, so no secret
    needs_since = False  # whether it cannot give all of its past
    settles_in = 0  # nanoseconds: its rows for the time since then may still change, or be hidden
    step = 0  # nanoseconds between its rows, if they lie on a grid
    has_one_row_a_time = False  # for each key, so that one with another value is no new row
    hint = ""  # says what to check when the query matches nothing
    account: ReadingReporter | None = None  # if its fields are chosen as those of a file are

    @abstractmethod
    def rows(self, since: int | None, until: int) -> Iterator[Records]:
        """Yield all rows from `since` and before `until`, in the order of their times.

        Each record has a time. A batch has about 65,000 values at most, and memory does not grow
        with the range. Rows of one time come in the same order whenever they are asked for. An
        answer that is partial or cut off is an error. While pages are empty, yield empty batches.
        """

    def earliest(self) -> int | None:
        """Return the time of the first row, for a progress bar, if that is cheap to tell."""
        return None

    def close(self) -> None:  # noqa: B027
        pass
