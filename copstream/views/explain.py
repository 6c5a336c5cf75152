"""Why nothing was found, and what to try."""

import numpy as np

from copstream.base.arrays import Floats
from copstream.base.shapes import Target, describe, shape_name
from copstream.engine.settings import Settings
from copstream.mining.batch.grow import ANY_KEYPOINT, find, grow
from copstream.views.text import counted

_MANY_TIES = 0.3


def why_nothing(keypoints: Floats, target: Target | None, settings: Settings) -> str:
    """Explain why there are no COPs. `keypoints` is an array as the batch miner takes it."""
    length = len(target or ANY_KEYPOINT)
    count = int(np.isfinite(keypoints).sum())
    if count <= length:
        return (
            f"there {'is' if count == 1 else 'are'} only {counted(count, 'keypoint')}; "
            "try more data, a smaller --min-swing, or --keypoints none"
        )
    starts = find(keypoints, target)
    longer = grow(keypoints, target, starts, 1, length + 1, settings.keep_ties)
    best = max((len(found) for _, found in longer), default=0)
    subject = f"the {describe(target or ANY_KEYPOINT)}"
    if not len(starts):
        reason = f"{subject} never occurs in {count:,} keypoints; try "
        reason += (
            "a wider --tolerance or --min-swing auto" if shape_name(target) else "a shorter prefix"
        )
    elif not best:
        reason = f"{subject} is never continued" if target else "no two keypoints make a pattern"
        reason += "; try more data"
    else:
        occurs = f"{subject} occurs {counted(len(starts), 'time')}, but its commonest continuation"
        reason = (
            f"{occurs if target else 'the commonest pattern'} has a support of {best}, "
            f"below minsup {settings.minsup}; try --minsup {best}"
        )
    tied = _tied_share(keypoints[:100_000], length + 1)
    if tied > _MANY_TIES and not settings.keep_ties:
        reason += (
            f". {tied:.0%} of the runs of {length + 1} keypoints hold ties, which match no "
            "pattern; try --keypoints swing, or --ties equal"
        )
    return reason


def _tied_share(keypoints: Floats, length: int) -> float:
    runs = np.sort(np.lib.stride_tricks.sliding_window_view(keypoints, length))
    whole = runs[~np.isnan(runs[:, -1])]  # NaN sorts last
    return float((whole[:, 1:] == whole[:, :-1]).any(1).mean()) if len(whole) else 0.0
