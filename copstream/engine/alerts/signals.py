"""The signals of `surprise`, and the sentence in which each is told."""

from typing import Final, NamedTuple

from copstream.base.text import format_number
from copstream.engine.alerts.rule import Finding
from copstream.events import SurpriseAlert


class Signal(NamedTuple):
    name: str
    sentence: str
    lag: float = 0.0  # values for which its measure goes on showing trouble that is over


def _average(name: str, length: int, lag: float) -> Signal:
    sentence = f"The average of the last {length} values or so, {{observed}}, is {{side}} any in "
    return Signal(name, sentence + "the last {past} values, whose extreme is {limit}.", lag)


def _novelty(length: int, lag: float) -> Signal:
    sentence = (
        f"The last {length} values have an unfamiliar shape: {{observed}} away from the nearest "
        "known one, against at most {limit} in the last {past} values."
    )
    return Signal("novelty", sentence, lag)


# Saved state holds places in this list, so add to its end.
SIGNALS: Final = [
    Signal(
        "level",
        "The value {observed} is {side} anything in the last {past} values, whose extreme is "
        "{limit}.",
    ),
    _average("shift", 32, 64.0),
    _average("drift", 128, 200.0),
    Signal(
        "swing",
        "The series has moved {observed} since its last turn; the largest swing in the last "
        "{past} values is {limit}.",
    ),
    Signal(
        "stall",
        "The series has not turned for {observed} values; the longest wait in the last {past} "
        "values is {limit}.",
    ),
    Signal(
        "rough",
        "The series has been rough for about 16 values: its step changes by {observed} on "
        "average, against at most {limit} in the last {past} values.",
    ),
    Signal(
        "quiet",
        "The series has been quiet for about 64 values: its step changes by {observed} on "
        "average, against at least {limit} in the last {past} values.",
        64.0,
    ),
    _novelty(9, 0.0),
    _novelty(36, 64.0),
    _novelty(144, 200.0),
    _novelty(576, 800.0),
]
LEVEL: Final = 0
SHIFT: Final = 1
DRIFT: Final = 2
SWING: Final = 3
STALL: Final = 4
ROUGH: Final = 5
QUIET: Final = 6
NOVELTY: Final = 7  # at the finest scale; the others follow


def finding_of(evidence: list[float]) -> Finding:
    """From the signal's place, its measure, its limit, the newest value and the values recalled."""
    place, observed, limit, last, past = evidence
    signal = SIGNALS[int(place)]
    message = signal.sentence.format(
        observed=format_number(observed),
        limit=format_number(limit),
        side="above" if observed > limit else "below",
        past=f"{past:,.0f}",
    )
    return SurpriseAlert, message, (signal.name, observed, limit, last)
