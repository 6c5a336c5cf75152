"""The default of each setting and option, for the library and the commands alike.

It imports nothing, so that `--help` can show them without loading numpy.
"""

from typing import Final

MINSUP: Final = 10
WINDOW: Final = 10_000
KEYPOINTS: Final = "lep"
TIES: Final = "skip"
MAX_LENGTH: Final = 64
MAX_RANKS: Final = 2_000_000
MISSING: Final = "skip"
EMIT: Final = ("cops", "forecast")
EVERY: Final = 1
MODEL: Final = "adaptive"
CONTEXT: Final = 4
SEED: Final = 0
TIMEZONE: Final = "UTC"
MAX_KEYS: Final = 100_000
OUTBOX_MB = 32.0
AUTO_SWING: Final = 3.0  # mean steps
HORIZON: Final = (1, 5, 20)
PING_EVERY = "15s"
MOST_JOBS = 256
