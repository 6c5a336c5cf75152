"""Surrogate series, which keep a real one's basic statistics and show what chance alone gives."""

import zlib
from collections.abc import Iterator

import numpy as np

from copstream.base.arrays import Floats, Ints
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
    """Return the mean size of the steps around each value, or infinity where nothing moves."""
    steps = abs(np.diff(values, prepend=values[:1]))
    known = np.isfinite(steps)

    def around(items: Floats) -> Floats:
        totals = np.pad(np.cumsum(items), (_NEARBY + 1, _NEARBY), "edge")
        return totals[2 * _NEARBY + 1 :] - totals[: len(items)]

    scale = around(np.where(known, steps, 0.0)) / around(known.astype(float))
    return np.where(scale > 0, scale, np.inf)


def walks(series: Series, by_ratio: bool, seed: int) -> Iterator[Floats]:
    """Yield random walks with the series' drift, and the size of each step in its place.

    So they keep its volatility and its price grid. Whether a step is turned round depends on its
    time, which keeps series that move together doing so.
    """
    present = np.isfinite(series.values)
    known = series.values[present]
    by_ratio = by_ratio and bool(known.min() > 0)
    levels = np.log(known) if by_ratio else known
    decimals, steps = decimals_of(known), np.diff(levels)
    relative = steps / local_scale(levels)[1:]
    keeps = 1 / (1 + np.exp(-_tilt(relative) * relative))
    moments = series.stamps()[present][1:]
    if (moments[1:] <= moments[:-1]).any():
        moments = np.arange(len(steps))
    for salt in _salts(seed):
        turned = np.where(_uniform(moments, salt) < keeps, steps, -steps)
        path = np.concatenate([levels[:1], turned]).cumsum()
        path = np.exp(path) if by_ratio else path
        made = series.values.copy()
        made[present] = path if decimals is None else path.round(decimals)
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


def _salts(seed: int) -> Iterator[int]:
    rng = np.random.default_rng(seed)
    while True:
        yield int(rng.integers(2**63))


def _uniform(moments: Ints, salt: int) -> Floats:
    """Hash each moment with the salt to a number from 0 to 1, by SplitMix64's mixer."""
    mixed = (moments.view(np.uint64) + np.uint64(salt)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return (mixed >> np.uint64(11)).view(np.int64).astype(np.float64) / 2**53


def linear_processes(series: Series, seed: int) -> Iterator[Floats]:
    """Yield the same values reordered with the same spectrum: IAAFT (Schreiber and Schmitz, 1996).

    So they keep its noise, its smoothness and its plain cycles. Its trend and its slowest waves
    stay in place, or the jump from its end to its start would pass for noise at every frequency.
    A long series is done in stretches, which keeps the cost linear. A few per cent at the end of
    each may be left out, for a length at which the Fourier transform is quick.
    """
    rng = np.random.default_rng([seed, zlib.crc32((series.key or "").encode())])
    present = np.flatnonzero(np.isfinite(series.values))
    stretches = np.array_split(present, -(-len(present) // _STRETCH))
    places = [stretch[: _quick_length(len(stretch))] for stretch in stretches]
    makers = [_iaaft(series.values[own], rng) for own in places]
    while True:
        made = np.full(len(series.values), np.nan)
        for own, maker in zip(places, makers, strict=True):
            made[own] = next(maker)
        yield made


def _iaaft(known: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    ordered, unit = np.sort(known), float(abs(known).max()) or 1.0
    scaled, levels = known / unit, ordered / unit
    trend = np.linspace(scaled[:_END].mean(), scaled[-_END:].mean(), len(known))
    own = np.fft.rfft(scaled - trend)
    spectrum, slow = abs(own), min(_SLOW_WAVES, 1 + len(known) // 128)
    while True:
        rest = rng.permutation(scaled - trend)
        for _ in range(_ROUNDS):
            waves = np.fft.rfft(rest)
            waves *= spectrum / np.maximum(abs(waves), 1e-200)
            waves[:slow] = own[:slow]
            order = (np.fft.irfft(waves, len(rest)) + trend).argsort()
            rest[order] = levels
            rest -= trend
        rest[order] = ordered
        yield rest


def _quick_length(most: int) -> int:
    odd: list[int] = [3**a * 5**b * 7**c for a in range(6) for b in range(5) for c in range(3)]
    return max(part << (most // part).bit_length() - 1 for part in odd if part <= most)
