"""The commands that a page suggests."""

import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from copstream.base.patterns import format_pattern
from copstream.base.shapes import Shape, Target

_OF_SHAPES = ("tolerance", "breakout")


class Input(NamedTuple):
    """What another command needs to read the same series: its sources, and words by setting."""

    sources: Sequence[str] = ("FILE",)
    flags: Mapping[str, Sequence[str]] = {}

    def find(self, **changes: Sequence[str]) -> str:
        """Return `copstream find` on this input, quoted for a shell."""
        chosen = {name: own for name, own in self.flags.items() if name not in _OF_SHAPES} | changes
        flags = [word for words in chosen.values() for word in words]
        sources = [f"./{each}" if each.startswith("-") else each for each in self.sources]
        return shlex.join(["copstream", "find", *sources, *flags])

    def find_cases(self, target: Target, swing: str | None) -> str:
        """With `swing`, the keypoints are those of that swing, whatever the input's flags say."""
        if isinstance(target, Shape):
            words = ["--shape", str(target)]
            words += [word for name in _OF_SHAPES for word in self.flags.get(name, ())]
        else:
            words = ["--prefix", format_pattern(target)]
        if swing is None:
            return self.find(target=words)
        return self.find(target=words, keypoints=(), min_swing=["--min-swing", swing])
