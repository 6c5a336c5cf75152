"""What `discover`, `after` and `shapes` print."""

import itertools
import textwrap
from collections.abc import Sequence

import numpy as np

from copstream.analysis.changes import Terms
from copstream.analysis.outcomes import LEAST_CASES, is_beyond_chance, pays
from copstream.base.shapes import Shape
from copstream.base.text import label, printable
from copstream.findings import Discovery, Finding, Outcome, Outcomes
from copstream.mining.shape_solver import example_of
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


def _outcome_header(terms: Terms) -> list[str]:
    figures = ["mean", "95% interval", "by chance", "up", "by chance"]
    return ["after", "horizon", "cases", *figures, *["net"] * (terms.cost is not None), "p"]


def _change(figure: float | None, terms: Terms, digits: int = 3) -> str:
    if figure is None:
        return ""
    text = f"{figure:+.0f}" if 10**digits - 1 < abs(figure) < 1e9 else f"{figure:+.{digits}g}"
    return text + "%" * (terms.change == "percent")


def _outcome_cells(outcome: Outcome, terms: Terms) -> list[str]:
    ends = [_change(end, terms, 2) for end in (outcome.low, outcome.high) if end is not None]
    shares = outcome.share_up, outcome.expected_share_up
    return [
        outcome.shape or (drawn(outcome.pattern) if outcome.pattern else "the example"),
        str(outcome.horizon),
        f"{outcome.cases:,}",
        _change(outcome.mean, terms),
        " to ".join(ends),
        _change(outcome.expected_mean, terms),
        *("" if share is None else f"{share:.0%}" for share in shares),
        *[_change(outcome.net, terms)] * (terms.cost is not None),
        "too few" if outcome.p is None else f"{outcome.p:.3f}",
    ]


def terms_note(terms: Terms) -> str:
    """Say how the changes were measured."""
    what = {"units": "Changes", "percent": "Changes in per cent", "log": "Changes of the logarithm"}
    delay = f"{counted(terms.delay, 'value')} after " if terms.delay else ""
    start = f"{what[terms.change]} count from {delay}the value that made each case known"
    if terms.cost is None:
        return f"{start}, and no cost of acting does."
    unit = "%" if terms.cost_is_share else " in the series' own units"
    return f"{start}. Each case costs {terms.cost:g}{unit}."


def _surely_pays(outcome: Outcome) -> bool:
    """Return whether even the end of its interval that is nearer to 0 covers the cost."""
    if outcome.low is None or outcome.high is None or outcome.net is None:
        return False
    return outcome.net > (outcome.high - outcome.low) / 2


def _verdict(outcomes: Sequence[Outcome], terms: Terms) -> list[str]:
    tested = sum(outcome.p is not None for outcome in outcomes)
    beyond, left = sum(map(is_beyond_chance, outcomes)), list(filter(pays, outcomes))
    if not tested:
        verdict = (
            f"Nothing has the {LEAST_CASES} cases that a test needs; try more data, --pool, a "
            "smaller --min-swing or a wider --tolerance."
        )
    elif not beyond:
        verdict = "Nothing that followed is beyond what chance gives."
        if terms.cost is not None:
            verdict += " So nothing is left after costs, whatever the net."
    else:
        verdict = (
            f"Beyond chance, with a p of 0.05 or less: {beyond:,} of {tested:,} tested. Each p "
            "allows for all that was tried."
        )
        if left:
            verdict += (
                f" Left after costs: {len(left):,}, and {sum(map(_surely_pays, left)):,} even at "
                "the worse end of the interval."
            )
        elif terms.cost is not None:
            verdict += " Nothing is left after costs."
    return [*textwrap.wrap(verdict, 92), *textwrap.wrap(terms_note(terms), 92)]


def outcome_lines(found: Outcomes, top: int | None, terms: Terms) -> list[str]:
    rows = [[*_outcome_header(terms), "median", "halves", "next turn in"]] + [
        [
            *_outcome_cells(each, terms),
            _change(each.median, terms),
            " ".join(_change(half, terms, 2) for half in each.halves or ()),
            "" if each.wait is None else counted(round(each.wait), "value"),
        ]
        for each in found.outcomes[:top]
    ]
    title = [] if found.key is None else [printable(found.key)]
    table = columns(rows, "<".ljust(len(rows[0]), ">")) * (len(rows) > 1)
    return [*title, *table, *_verdict(found.outcomes, terms)]


def outcome_summary(every: Sequence[Outcomes], top: int | None, terms: Terms) -> list[str]:
    def weakness(outcome: Outcome) -> tuple[float, int]:
        return outcome.p or 2.0, -outcome.cases

    best = [(min(each.outcomes, key=weakness), each.key) for each in every if each.outcomes]
    best.sort(key=lambda pair: weakness(pair[0]))
    rows = [["series", *_outcome_header(terms)]]
    rows += [[key or "", *_outcome_cells(outcome, terms)] for outcome, key in best]
    return [
        f"The strongest outcome in each of {len(every):,} series",
        *series_table(rows, "<<".ljust(len(rows[0]), ">"), top),
        *_verdict([outcome for each in every for outcome in each.outcomes], terms),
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
