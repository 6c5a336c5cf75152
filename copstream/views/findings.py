"""What `discover`, `after` and `shapes` print."""

import itertools
import textwrap
from collections.abc import Sequence

import numpy as np

from copstream.analysis.outcomes import LEAST_CASES
from copstream.analysis.significance import LEVEL_OF_P
from copstream.base.shapes import Shape, example_of
from copstream.base.text import label, printable
from copstream.findings import Discovery, Finding, Outcome, Outcomes
from copstream.views.text import columns, counted, drawn, series_table

_TRIED = "a random walk with the same steps, or noise with the same values and cycles"


def _finding_cells(finding: Finding) -> list[str]:
    figures = [f"{finding.support:,}", f"{finding.expected:,.1f}", f"{finding.p:.3f}"]
    return [drawn(finding.pattern), finding.min_swing or "", *figures]


def discovery_lines(found: Discovery, top: int | None) -> list[str]:
    name, count = printable(label(found.key)), len(found.findings)
    if not count:
        return textwrap.wrap(
            f"{name}No pattern occurs more often than chance allows in these {found.values:,} "
            f"values. What repeats in them also repeats in {_TRIED}.",
            92,
        )
    rows = [["pattern", "swing", "seen", "expected", "p", "most often followed by"]]
    for finding in found.findings[: top or 10]:
        follows = [f"{drawn(cop.pattern)} ({cop.confidence:.0%})" for cop in finding.follows[:2]]
        rows.append([*_finding_cells(finding), "  ".join(follows)])
    verb = "occurs" if count == 1 else "occur"
    title = f"{name}{counted(count, 'pattern')} {verb} more often than chance allows"
    shown = f"; these are the best {len(rows) - 1}" if len(rows) <= count else ""
    return [f"{title} in {found.values:,} values{shown}", *columns(rows, "<<>>><")]


def discovery_summary(every: Sequence[Discovery], top: int | None) -> list[str]:
    """Format a row for each series with findings. `every` has the best first."""
    rows = [
        [each.key or "", str(len(each.findings)), *_finding_cells(each.findings[0])]
        for each in every
        if each.findings
    ]
    if not rows:
        return textwrap.wrap(
            f"In none of the {len(every):,} series does a pattern occur more often than chance "
            f"allows. What repeats in them also repeats in {_TRIED}. --pool counts them as one "
            "sample, which can show a weaker effect that they share.",
            92,
        )
    header = ["series", "patterns", "the best", "swing", "seen", "expected", "p"]
    title = f"{len(rows):,} of {len(every):,} series have patterns that beat chance"
    return [title, *series_table([header, *rows], "<><<>>>", top)]


_OUTCOME_HEADER = [
    "after",
    "horizon",
    "cases",
    "mean",
    "by chance",
    "median",
    "up",
    "by chance",
    "p",
]


def _outcome_cells(outcome: Outcome) -> list[str]:
    def shown(figure: float | None, form: str) -> str:
        return "" if figure is None else format(figure, form)

    return [
        outcome.shape or drawn(outcome.pattern or ()),
        str(outcome.horizon),
        f"{outcome.cases:,}",
        *(shown(each, "+.4g") for each in (outcome.mean, outcome.expected_mean, outcome.median)),
        *(shown(share, ".0%") for share in (outcome.share_up, outcome.expected_share_up)),
        shown(outcome.p, ".3f") or "too few",
    ]


def _verdict(outcomes: Sequence[Outcome]) -> list[str]:
    tested = [outcome.p for outcome in outcomes if outcome.p is not None]
    if not tested:
        verdict = (
            f"Nothing has the {LEAST_CASES} cases that a test needs; try more data, --pool, a "
            "smaller --min-swing or a wider --tolerance."
        )
    elif beyond := sum(p <= LEVEL_OF_P for p in tested):
        verdict = f"Beyond chance, with a p of 0.05 or less: {beyond:,} of {len(tested):,} tested."
    else:
        verdict = "Nothing that followed is beyond what chance gives."
    note = "Changes count from the value that confirmed the last turn, and no cost of acting does."
    return [*textwrap.wrap(verdict, 92), note]


def outcome_lines(found: Outcomes, top: int | None) -> list[str]:
    rows = [[*_OUTCOME_HEADER, "next turn in"]] + [
        [*_outcome_cells(each), "" if each.wait is None else counted(round(each.wait), "value")]
        for each in found.outcomes[:top]
    ]
    title = [] if found.key is None else [printable(found.key)]
    return [*title, *columns(rows, "<>>>>>>>>>") * (len(rows) > 1), *_verdict(found.outcomes)]


def outcome_summary(every: Sequence[Outcomes], top: int | None) -> list[str]:
    def weakness(outcome: Outcome) -> tuple[float, int]:
        return outcome.p or 2.0, -outcome.cases

    best = [(min(each.outcomes, key=weakness), each.key) for each in every if each.outcomes]
    best.sort(key=lambda pair: weakness(pair[0]))
    rows = [["series", *_OUTCOME_HEADER], *([key or "", *_outcome_cells(o)] for o, key in best)]
    return [
        f"The strongest outcome in each of {len(every):,} series",
        *series_table(rows, "<<>>>>>>>>", top),
        *_verdict([outcome for each in every for outcome in each.outcomes]),
    ]


def shape_lines(shape: Shape) -> list[str]:
    """Draw one occurrence in Braille dots, beside the shape's name and definition."""
    values, rows, step = example_of(shape), 3, 8
    low, high = min(values), max(values)
    heights = [(high - value) / (high - low) * (4 * rows - 1) for value in values]
    cells = [[0x2800] * max((len(values) - 1) * step // 2 + 1, 17) for _ in range(rows)]
    for x in np.arange(0, (len(values) - 1) * step + 0.1, 0.25):
        column, y = round(x), round(np.interp(x / step, range(len(values)), heights))
        cells[y // 4][column // 2] |= ((1, 2, 4, 64), (8, 16, 32, 128))[column % 2][y % 4]
    texts = [shape.name, *("  " + form.strip() for form in shape.definition.split("|"))]
    drawing = ["".join(map(chr, row)) for row in cells]
    pairs = itertools.zip_longest(drawing, texts, fillvalue="")
    return [f"{line:<{len(drawing[0])}}  {text}".rstrip() for line, text in pairs]
