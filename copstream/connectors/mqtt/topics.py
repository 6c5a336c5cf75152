"""The topic filters that a source subscribes to."""

import logging
import re
from collections.abc import Sequence
from itertools import combinations, zip_longest

from copstream.errors import SettingsError

log = logging.getLogger("copstream")

SPARKPLUG = "spBv1.0/"
NO_SPARKPLUG = "Sparkplug B is not read; have a gateway publish the metrics as JSON or bare numbers"


def unshared(topic: str) -> str:
    return re.sub(r"^(\$share/[^/]+|\$queue)/", "", topic)


def overlap(first: str, second: str) -> bool:
    """Return whether some topic matches both filters.

    >>> overlap("a/+/c", "a/b/#"), overlap("a/+", "a/b/c"), overlap("a/#", "a")
    (True, False, True)
    """
    first, second = unshared(first), unshared(second)
    if first.startswith("$") != second.startswith("$"):  # no wildcard stands for a leading $
        return False
    for levels in zip_longest(first.split("/"), second.split("/")):
        if "#" in levels:
            return True
        if None in levels or (levels[0] != levels[1] and "+" not in levels):
            return False
    return True


def check(topics: Sequence[str]) -> None:
    for topic in topics:
        if not re.fullmatch(r"((\+|[^/+#]*)/)*(\+|#|[^/+#]*)", topic):
            more = "; give each topic an address of its own" * ("," in topic)
            raise SettingsError(f"{topic}: + must be a whole level, and # the whole last one{more}")
        if unshared(topic).startswith(SPARKPLUG):
            raise SettingsError(f"{topic}: {NO_SPARKPLUG}")
    for first, second in combinations(topics, 2):
        if overlap(first, second):
            raise SettingsError(
                f"the topics {first} and {second} overlap, so a reading could count twice"
            )


def warn_of_shares(topics: Sequence[str], durable: bool) -> None:
    for topic in topics:
        if unshared(topic) != topic:
            log.warning(
                "%s is shared, so the broker deals each series' readings among all subscribers%s; "
                "with more than one, each mines a part and the results are wrong",
                topic,
                ", this run's session too while it is stopped" * durable,
            )
