"""COP-Miner and the paper's nine rivals, each from the paper's description.

They share the product's parts wherever the paper has them share a step, and are on numpy wherever
their step allows it. Each takes keypoints, a prefix and minsup, returns {pattern: support}, and
adds the candidates whose support it worked out to a tally. Ties match nothing.
"""

from collections import defaultdict
from functools import partial

import numpy as np

from copstream.base.patterns import extended, level_offsets, rank, suffix_of
from copstream.mining.batch.fusion import cfp
from copstream.mining.batch.grow import find
from copstream.mining.batch.prefix import vop
from copstream.mining.batch.search import fav
from copstream.mining.batch.superpatterns import fuse

MAX_LENGTH = 64


def split_by(labels, starts):
    order = labels.argsort(kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
    return {int(labels[group[0]]): starts[group] for group in groups}


# Other ways to find the prefix.


def find_by_kmp(keypoints, prefix, _minsup):
    """The KMP order matcher for the suffix, then VOP. It is a loop by nature."""
    suffix = suffix_of(prefix)
    nearest = [
        (
            max((j for j in range(i) if suffix[j] < r), key=suffix.__getitem__, default=None),
            min((j for j in range(i) if suffix[j] > r), key=suffix.__getitem__, default=None),
        )
        for i, r in enumerate(suffix)
    ]
    failure = [0] * (len(suffix) + 1)
    for length in range(2, len(suffix) + 1):
        failure[length] = max(
            b for b in range(1, length) if rank(suffix[length - b : length]) == rank(suffix[:b])
        )
    values, matched, starts = keypoints[:-1].tolist(), 0, []
    for position, value in enumerate(values):
        while matched:
            (low, high), first = nearest[matched], position - matched
            if (low is None or values[first + low] < value) and (
                high is None or value < values[first + high]
            ):
                break
            matched = failure[matched]
        matched += 1
        if matched == len(suffix):
            starts.append(position - matched + 1)
            matched = failure[matched]
    return vop(keypoints, prefix, np.array(starts, np.int64))


def find_without_vop(keypoints, prefix, _minsup):
    """FAV for the suffix, then the first keypoint against every other."""
    starts = fav(keypoints, suffix_of(prefix))
    starts = starts[starts > 0] - 1
    first, fits = keypoints[starts], np.ones(len(starts), bool)
    for offset, other in enumerate(prefix[1:], 1):
        fits &= (np.less if prefix[0] < other else np.greater)(first, keypoints[starts + offset])
    return starts[fits]


def find_by_efo(keypoints, prefix, minsup):
    found = all_frequent(keypoints, minsup, [], join, len(prefix))
    return found.get(prefix, np.empty(0, np.int64))


def find_as_cop_miner(keypoints, prefix, _minsup):
    return find(keypoints, prefix)


# Other ways to extend a pattern by one keypoint. Each yields its candidates with their starts.


def linear_cfp(keypoints, suffix, starts, _keep_ties):
    following, below, above = keypoints[starts + len(suffix)], 0, 0
    for offset in range(len(suffix)):
        other = keypoints[starts + offset]
        below, above = below + (other < following), above + (other > following)
    distinct = below + above == len(suffix)
    return split_by(2 * below[distinct], starts[distinct])


def by_fusion(keypoints, pattern, starts, minsup, classify=cfp, ending=True):
    """CSS as the product has it, but yielding the rare candidates too, so that they are counted."""
    fusions = classify(keypoints, suffix_of(pattern), starts + 1, False)
    unclaimed = sum(map(len, fusions.values()))
    for slot, following in fusions.items():
        if ending and unclaimed < minsup:
            return
        unclaimed -= len(following)
        if len(following) >= minsup:
            for fused, found in fuse(keypoints, pattern, slot, following - 1, False):
                yield extended(pattern, fused), found


def by_enumeration(keypoints, pattern, starts, _minsup):
    following = keypoints[starts + len(pattern)]
    levels = [-np.inf, *(keypoints[starts + offset] for offset in level_offsets(pattern)), np.inf]
    for band in range(len(pattern) + 1):
        yield (
            extended(pattern, 2 * band),
            starts[(levels[band] < following) & (following < levels[band + 1])],
        )


def by_sliding(keypoints, pattern, starts, _minsup):
    """Ranks each occurrence's whole window afresh."""
    windows = keypoints[starts[:, None] + np.arange(len(pattern) + 1)]
    distinct = (np.diff(np.sort(windows)) > 0).all(1)
    for last, found in split_by(
        windows.argsort().argsort()[distinct, -1], starts[distinct]
    ).items():
        yield extended(pattern, 2 * last), found


def cop(keypoints, prefix, minsup, tally, locate=find_as_cop_miner, extend=by_fusion):
    found, waiting = {}, [(prefix, locate(keypoints, prefix, minsup))]
    while waiting:
        for pattern, starts in extend(keypoints, *waiting.pop(), minsup):
            tally.append(pattern)
            if len(starts) >= minsup:
                found[pattern] = len(starts)
                if len(pattern) < MAX_LENGTH:
                    waiting.append((pattern, starts))
    return found


# The miners of all frequent patterns. Each yields the candidates that fusing two patterns gives.


def match(keypoints, pattern, slot, _first, _second):
    """OPP-Miner: look for each candidate in the whole series."""
    for fused, _ in fuse(keypoints, pattern, slot, np.empty(0, np.int64), False):
        candidate = extended(pattern, fused)
        yield candidate, fav(keypoints, candidate)


def join(keypoints, pattern, slot, first, second):
    """EFO-Miner: an occurrence of the first pattern that one of the second follows."""
    places = np.minimum(second.searchsorted(first + 1), len(second) - 1)
    for fused, found in fuse(keypoints, pattern, slot, first[second[places] == first + 1], False):
        yield extended(pattern, fused), found


def all_frequent(keypoints, minsup, tally, support, longest=MAX_LENGTH):
    found, candidates = {}, [(pattern, fav(keypoints, pattern)) for pattern in ((1, 2), (2, 1))]
    for _ in range(longest - 1):
        level, by_start = {}, defaultdict(list)
        for pattern, starts in candidates:
            tally.append(pattern)
            if len(starts) >= minsup:
                level[pattern] = starts
                by_start[rank(pattern[:-1])].append(pattern)
        found |= level
        candidates = fused_pairs(keypoints, level, by_start, support)
    return found


def fused_pairs(keypoints, level, by_start, support):
    for first, starts in level.items():
        for second in by_start[suffix_of(first)]:
            yield from support(keypoints, first, 2 * (second[-1] - 1), starts, level[second])


def all_then_filter(keypoints, prefix, minsup, tally, support):
    found = all_frequent(keypoints, minsup, tally, support).items()
    return {
        p: len(starts)
        for p, starts in found
        if len(p) > len(prefix) and rank(p[: len(prefix)]) == prefix
    }


RIVALS = {
    "COP-Miner": cop,
    "COP-kom": partial(cop, locate=find_by_kmp),
    "COP-noVOP": partial(cop, locate=find_without_vop),
    "COP-noCFP": partial(cop, extend=partial(by_fusion, classify=linear_cfp)),
    "COP-efo": partial(cop, locate=find_by_efo),
    "COP-enum": partial(cop, extend=by_enumeration),
    "COP-noending": partial(cop, extend=partial(by_fusion, ending=False)),
    "FAV-sliding": partial(cop, extend=by_sliding),
    "EFO-Miner": partial(all_then_filter, support=join),
    "OPP-Miner": partial(all_then_filter, support=match),
}
