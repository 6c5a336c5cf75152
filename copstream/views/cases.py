"""The cases that `find` has found, as lines of text."""

import datetime
from collections.abc import Sequence

import numpy as np

from copstream.analysis.likeness import Likeness
from copstream.analysis.search import Search
from copstream.base.arrays import Floats
from copstream.base.patterns import format_pattern
from copstream.base.series import Series
from copstream.base.text import format_number, label, printable
from copstream.base.times import iso
from copstream.engine.settings import Settings
from copstream.findings import Case, Cases
from copstream.formats.cells.zones import zone_of_flag
from copstream.views.text import SCREENFUL, columns, counted, drawn, picture

_WIDTH = 16  # characters of a picture


def sketch(values: Floats) -> str:
    """Draw a stretch. Each character is the value in its part that lies furthest from the mean.

    >>> sketch(np.array([0, 1, 7, 3.0]))
    '▁▂█▄'
    """
    known = values[np.isfinite(values)]
    known = known / (abs(known).max() or 1.0)
    parts = np.array_split(known - known.mean(), min(len(known), _WIDTH))
    shown = np.array([part[abs(part).argmax()] for part in parts])
    heights = np.round(7 * (shown - shown.min()) / (np.ptp(shown) or 1.0))
    return picture(tuple(int(height) + 1 for height in heights))


def _clock(times: Sequence[str | None], zone: str) -> dict[str | None, str]:
    """Format times in a zone, with no more digits than any of them needs."""
    own = zone_of_flag(zone)
    walls = {t: datetime.datetime.fromisoformat(t).astimezone(own) for t in times if t}
    texts = {time: f"{wall:%Y-%m-%d %H:%M:%S}" for time, wall in walls.items()}
    for ending in " 00:00:00", ":00":
        if all(text.endswith(ending) for text in texts.values()):
            return {time: text.removesuffix(ending) for time, text in texts.items()}
    return dict(texts.items())


def case_table(found: Cases, every: Sequence[Series], search: Search, zone: str) -> list[str]:
    cases = found.cases[: search.top or 2 * SCREENFUL]
    if not cases:
        return []
    by_key = {series.key: series for series in every}
    clock = _clock([t for c in cases for t in (c.first_time, c.last_time, c.known_at)], zone)

    unit = "%" * (search.terms.change == "percent")

    def cells(case: Case) -> dict[str, str]:
        series, pattern = by_key[case.key], case.pattern and format_pattern(case.pattern)
        values = series.values[case.first - series.first : case.last - series.first + 1]
        known = (
            "unconfirmed" if case.forming else clock.get(case.known_at, f"{case.confirmed_at:,}")
        )
        changes = {
            f"after {horizon}": "" if change is None else f"{change:+.4g}{unit}"
            for horizon, change in case.changes.items()
        }
        return {
            "series": printable(case.key or ""),
            "shape": case.shape or pattern or "",
            "picture": sketch(values),
            "from": clock.get(case.first_time, f"{case.first:,}"),
            "to": clock.get(case.last_time, f"{case.last:,}"),
            "known": known * (case.distance is None),
            "breakout": case.breakout or "",
            "distance": "" if case.distance is None else f"{case.distance:.3f}",
            **changes,
        }

    rows = list(map(cells, cases))
    names = [name for name in rows[0] if any(row[name] for row in rows)]
    sides = "".join(">" if name.startswith(("after", "distance")) else "<" for name in names)
    lines = columns([names, *([row[name] for name in names] for row in rows)], sides)
    if rest := found.total - len(cases):
        lines.append(f"and {rest:,} more; --top shows more rows, and --json or --csv has all")
    return [*lines, *[f"Times are in {zone}."] * bool(clock), ""]


def remarks(
    found: Cases,
    every: Sequence[Series],
    settings: Settings,
    search: Search,
    likeness: Likeness | None,
    zone: str,
) -> list[str]:
    """Say how many cases there are and, for an example, what that is worth."""
    costs = _net(found, every, search) if search.terms.cost is not None else []
    if likeness is None:
        state = " forming, and may yet come to nothing" * search.forming
        count = counted(found.total, "case") if found.total else "No case"
        is_plain = not found.total and all(s.keypoints == "lep" for s in settings.variants())
        hint = " Every wiggle counts as a turn; see --min-swing." * is_plain
        verb = ("is" if found.total < 2 else "are") if search.forming else "found"
        return [f"{count} {verb}{state} in {len(every):,} series.{hint}", *costs]
    source = likeness.source
    lines = [f"The example is {sketch(likeness.values)}, {counted(len(likeness.values), 'value')}"]
    if source.times is not None:
        clock = _clock(ends := [iso(int(source.times[at])) for at in (0, -1)], zone)
        lines[0] += f" from {clock.get(ends[0])} to {clock.get(ends[1])}"
    lines[0] = printable(label(source.key)) + lines[0] + "."
    if found.prefix:
        swing = "" if found.min_swing is None else f" --min-swing {format_number(found.min_swing)}"
        flags = f"--prefix {format_pattern(found.prefix)}{swing}"
        lines.append(f"Its keypoints make {drawn(found.prefix)}; for its COPs, mine with {flags}")
    return [*lines, _verdict(found, likeness, search.top), *costs]


def _net(found: Cases, every: Sequence[Series], search: Search) -> list[str]:
    by_key, lines = {series.key: series for series in every}, []
    for horizon in found.horizons:
        changes, costs = [], []
        for case in found:
            if (change := case.changes[horizon]) is not None and case.confirmed_at is not None:
                series = by_key[case.key]
                changes.append(change)
                costs += [*search.terms.costs(series, np.array([case.confirmed_at - series.first]))]
        if changes:
            mean = float(np.mean(changes))
            net = f"{abs(mean) - np.mean(costs):+.4g}"
            lines.append(
                f"After {horizon}, {counted(len(changes), 'listed case')} moved {mean:+.4g} on "
                f"average. Its size less costs is {net}."
            )
    return [*lines, *["`copstream after` says whether that is more than chance."] * bool(lines)]


def _verdict(found: Cases, likeness: Likeness, top: int | None) -> str:
    if found.nearest is None:
        hint = "" if likeness.any_size else " One in other units needs --any-size."
        return f"No stretch is even roughly like the example.{hint}"
    if not found.cases:
        return f"No stretch is within {likeness.within:g}. The nearest is at {found.nearest:.3f}."
    reach = likeness.within if likeness.within and len(found) != top else found[-1].distance
    count = f"{counted(found.total, 'case')} within {reach:.3g}"
    if found.by_chance is None:
        return f"{count}."
    chance = f"{found.by_chance:.1f}" if found.by_chance < 10 else f"{found.by_chance:,.0f}"
    return f"{count}. Random series like these would have about {chance} as close."
