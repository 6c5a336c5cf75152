"""Surrogate series, which keep a real one's basic statistics and show what chance alone gives."""

import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from copstream.base.arrays import Bools, Floats, Ints
from copstream.base.series import Series

_NEARBY = 250  # values on each side that a local scale is taken from
_ROUNDS = 6
_STRETCH = 50_000  # values
_END = 5  # values that tell where a series starts or ends
_SLOW_WAVES = 16


def decimals_of(known: Floats) -> int | None:
    """Return the data's number of decimals, or None.

    Surrogates need the same rounding to keep its ties.
    """
    return next((d for d in range(7) if (known.round(d) == known).all()), None)


def local_scale(values: Floats) -> Floats:
    """Return the mean size of the steps around each value, or infinity where nothing moves.

    `values` is one series, or one in each row.
    """
    steps = abs(np.diff(values, prepend=values[..., :1]))
    known = np.isfinite(steps)

    def around(items: Floats) -> Floats:
        margins = [(0, 0)] * (items.ndim - 1) + [(_NEARBY + 1, _NEARBY)]
        totals = np.pad(np.cumsum(items, -1), margins, "edge")
        return totals[..., 2 * _NEARBY + 1 :] - totals[..., : items.shape[-1]]

    scale = around(np.where(known, steps, 0.0)) / around(known.astype(float))
    return np.where(scale > 0, scale, np.inf)


def walks(
    series: Series, by_ratio: bool, seed: int, moments: Ints | None, batches: Sequence[int]
) -> Iterator[Floats]:
    """Yield random walks with the series' drift, and the size of each step in its place.

    So they keep its volatility and its price grid. Each batch is an array with so many rows.
    Whether a step is turned round depends on its moment, which keeps pooled series that move
    together doing so. Without `moments`, they are the series' own times.
    """
    present = np.isfinite(series.values)
    known = series.values[present]
    by_ratio = by_ratio and bool(known.min() > 0)
    levels = np.log(known) if by_ratio else known
    decimals, steps = decimals_of(known), np.diff(levels)
    relative = steps / local_scale(levels)[1:]
    keeps = 1 / (1 + np.exp(-_tilt(relative) * relative))
    moments = (series.stamps() if moments is None else moments)[present][1:]
    if (moments[1:] <= moments[:-1]).any():
        moments = np.arange(len(steps))
    rng = np.random.default_rng(seed)
    for rows in batches:
        turned = np.where(_uniform(moments, rng, rows) < keeps, steps, -steps)
        paths = np.column_stack([np.full(rows, levels[0]), turned]).cumsum(1)
        if by_ratio:  # a price must not be rounded to 0
            paths = np.maximum(np.exp(paths), 0 if decimals is None else 10.0**-decimals)
        made = np.tile(series.values, (rows, 1))
        made[:, present] = paths if decimals is None else paths.round(decimals)
        yield made


def _tilt(steps: Floats) -> float:
    """Solve for the θ at which steps that rise with log odds θ times their size have this mean."""
    sizes, tilt = abs(steps), 0.0
    for _ in range(8):  # Newton's method, which comes at it from one side
        lean = np.tanh(tilt * sizes / 2)
        slope = float((sizes**2 * (1 - lean**2)).sum()) / 2
        if not slope > 0:
            break
        tilt += float(steps.sum() - (sizes * lean).sum()) / slope
    return tilt


def _uniform(moments: Ints, rng: np.random.Generator, rows: int) -> Floats:
    """Hash each moment with each row's salt to a number from 0 to 1, by SplitMix64's mixer."""
    salts = rng.integers(2**63, size=(rows, 1)).astype(np.uint64)
    mixed = (moments.view(np.uint64) + salts) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return (mixed >> np.uint64(11)).view(np.int64).astype(np.float64) / 2**53


def linear_processes(
    series: Series, by_ratio: bool, seed: int, moments: Ints | None, batches: Sequence[int]
) -> Iterator[Floats]:
    """Yield the same values reordered with the same spectrum: IAAFT (Schreiber and Schmitz, 1996).

    So they keep its noise, its smoothness and its plain cycles. Its trend and its slowest waves
    stay in place, or the jump from its end to its start would pass for noise at every frequency.
    A long series is done in stretches, which keeps the cost linear. A few per cent at the end of
    each may be left out, for a length at which the Fourier transform is quick.
    The arguments are those of `walks`.
    """
    own_seed = [seed, zlib.crc32((series.key or "").encode())]
    rng = np.random.default_rng(own_seed if moments is None else [seed, 1])
    present = np.flatnonzero(np.isfinite(series.values))
    stretches = np.array_split(present, -(-len(present) // _STRETCH))
    places = [stretch[: _quick_length(len(stretch))] for stretch in stretches]
    makers = [_Iaaft(series.values[own], by_ratio) for own in places]
    for rows in batches:
        made = np.full((rows, len(series.values)), np.nan)
        turned = None if moments is None else _uniform(moments, rng, rows) < 0.5
        for own, maker in zip(places, makers, strict=True):
            noise = maker.shuffled(rng, rows) if turned is None else maker.shocks(turned[:, own])
            made[:, own] = maker.fitted(noise)
        yield made


class _Iaaft:
    """Gives rows of noise the values and the spectrum of one stretch."""

    def __init__(self, known: Floats, by_ratio: bool) -> None:
        by_ratio = by_ratio and bool(known.min() > 0)
        scaled = np.log(known) if by_ratio else known / (float(abs(known).max()) or 1.0)
        self._ordered, self._levels = np.sort(known), np.sort(scaled)
        self._trend = np.linspace(scaled[:_END].mean(), scaled[-_END:].mean(), len(known))
        self._rest = scaled - self._trend
        self._waves = np.fft.rfft(self._rest)
        self._spectrum = abs(self._waves)

    def shuffled(self, rng: np.random.Generator, rows: int) -> Floats:
        return rng.permuted(np.tile(self._rest, (rows, 1)), axis=1)

    def shocks(self, turned: Bools) -> Floats:
        """Return what each value adds to the one before, turned round where the rows say so.

        Series that are turned at the same moments stay about as alike as they were.
        """
        rest = self._rest - self._rest.mean()
        memory = (rest[1:] * rest[:-1]).sum() / ((rest[:-1] ** 2).sum() or 1.0)
        shocks = np.append(0.0, rest[1:] - memory * rest[:-1])
        return np.where(turned, -shocks, shocks)

    def fitted(self, rest: Floats) -> Floats:
        rows, length = np.arange(len(rest))[:, None], rest.shape[1]
        slow = min(_SLOW_WAVES, 1 + length // 128)
        for _ in range(_ROUNDS):
            waves = np.fft.rfft(rest)
            waves *= self._spectrum / np.maximum(abs(waves), 1e-200)
            waves[:, :slow] = self._waves[:slow]
            order = (np.fft.irfft(waves, length) + self._trend).argsort()
            rest[rows, order] = self._levels
            rest -= self._trend
        rest[rows, order] = self._ordered
        return rest


def _quick_length(most: int) -> int:
    odd: list[int] = [3**a * 5**b * 7**c for a in range(6) for b in range(5) for c in range(3)]
    return max(part << (most // part).bit_length() - 1 for part in odd if part <= most)
