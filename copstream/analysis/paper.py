"""The prediction test of the paper's case study."""

import logging
import warnings
from collections import Counter

import msgspec
import numpy as np

from copstream.analysis.mine import keypoints_of
from copstream.base.arrays import Floats, Ints
from copstream.base.patterns import Pattern, format_pattern, rank
from copstream.base.system.extras import MissingExtraError, require
from copstream.engine.settings import Settings
from copstream.errors import DataError
from copstream.mining.batch.grow import extensions, find

log = logging.getLogger("copstream")

_RIVAL_HISTORY = 5000  # keypoints that ARIMA is fitted to and DTW searches
_DTW_QUERIES = 200


class Recall(msgspec.Struct, frozen=True):
    """`hits` of the `total` one-step extensions in the test part are among the two `picks`."""

    picks: list[Pattern]
    hits: int
    total: int
    recall: float
    f1: float  # with a precision of 1, as the paper has it


def paper_test(
    values: Floats, prefix: Pattern, given: Pattern, settings: Settings
) -> dict[str, Recall]:
    """Return the recall of each method. `given` is the prefix before the keypoint rule.

    Each method picks two one-step extensions of the prefix from the first 80% of the series, and
    recall is their share of all extensions in the rest. COP-Miner picks the two commonest. The
    paper does not say how its rivals pick. Here each predicts the keypoint after the occurrences
    in the first part, and picks the two patterns that it predicted most often.
    """
    cut = len(values) * 4 // 5
    train, test = (keypoints_of(part, settings).values for part in (values[:cut], values[cut:]))
    seen, truth = _supports(train, prefix, settings), _supports(test, prefix, settings)
    if not seen or not truth:
        part = "last 20%" if seen else "first 80%"
        raise DataError(
            f"the series is too short to score: the prefix {format_pattern(prefix)} is never "
            f"continued in its {part}; use more data or a shorter prefix"
        )
    results = {"cop": _recall(seen, truth)}
    raw = msgspec.structs.replace(settings, keypoints="none")
    parts = [
        _supports(keypoints_of(p, raw).values, given, raw) for p in (values[:cut], values[cut:])
    ]
    if all(parts):
        results["cop_without_keypoints"] = _recall(*parts)
    starts = find(train, prefix)
    starts = starts[~np.isnan(train[starts + len(prefix)])]
    occurrences = train[starts[:, None] + np.arange(len(prefix))]
    try:
        guesses = {
            "arima": _arima(train, starts + len(prefix)),
            "dtw": _dtw(train, starts, len(prefix)),
        }
    except MissingExtraError as error:
        log.warning("ARIMA and DTW are left out: %s", error)
        return results
    for name, guessed in guesses.items():
        rows = zip(
            occurrences[len(starts) - len(guessed) :].tolist(), guessed.tolist(), strict=True
        )
        patterns = Counter(rank([*row, value]) for row, value in rows if np.isfinite(value))
        if patterns:
            results[name] = _recall(patterns, truth)
    return results


def _supports(keypoints: Floats, prefix: Pattern, settings: Settings) -> Counter[Pattern]:
    longer = extensions(keypoints, prefix, find(keypoints, prefix), 1, settings.keep_ties)
    return Counter({pattern: len(starts) for pattern, starts in longer})


def _recall(seen: Counter[Pattern], truth: Counter[Pattern]) -> Recall:
    picks = sorted(seen, key=lambda pattern: (-seen[pattern], pattern))[:2]
    hits = sum(truth[pattern] for pattern in picks)
    recall = hits / truth.total()
    return Recall(picks, hits, truth.total(), recall, 2 * recall / (1 + recall))


def _arima(keypoints: Floats, following: Ints) -> Floats:
    """Return the one-step forecasts of ARIMA(3,1,1) for the keypoints at `following`."""
    arima = require("statsmodels.tsa.arima.model", "paper")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns whenever a fit converges slowly
        try:
            fitted = arima.ARIMA(keypoints[-_RIVAL_HISTORY:-1], order=(3, 1, 1)).fit()
        except (np.linalg.LinAlgError, ValueError, IndexError):
            return np.empty(0)
        return np.asarray(fitted.apply(keypoints[:-1]).fittedvalues)[following]


def _dtw(keypoints: Floats, starts: Ints, length: int) -> Floats:
    """Forecast each of the last occurrences from its nearest non-overlapping neighbour by DTW."""
    dtw = require("dtaidistance.dtw", "paper")
    starts = starts[-_DTW_QUERIES:]
    rows = np.lib.stride_tricks.sliding_window_view(keypoints, length + 1)
    with np.errstate(all="ignore"):
        mean, spread = rows[:, :-1].mean(1, keepdims=True), rows[:, :-1].std(1, keepdims=True)
        scaled = (rows - mean) / spread
    others = np.flatnonzero(np.isfinite(scaled).all(1))[-_RIVAL_HISTORY:]
    if not len(others):
        return np.empty(0)
    shapes = np.ascontiguousarray(np.nan_to_num(scaled[np.concatenate([starts, others]), :-1]))
    block = ((0, len(starts)), (len(starts), len(shapes)))
    distances = np.array(
        dtw.distance_matrix_fast(shapes, block=block, compact=True, parallel=False)
    )
    distances = distances.reshape(len(starts), len(others))
    distances[abs(starts[:, None] - others) <= length] = np.inf
    nearest = others[distances.argmin(1)]
    return np.asarray(mean[starts, 0] + spread[starts, 0] * scaled[nearest, -1])
