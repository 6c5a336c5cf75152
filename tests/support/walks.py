"""Series with nothing to find, of the kinds that fool a careless test, and two with something."""

import numpy as np
import pandas as pd


def _filtered(noise, keep):
    level, values = 0.0, []
    for each in noise.tolist():
        level = keep * level + each
        values.append(level)
    return np.array(values)


def _clustered(rng, n):
    return (rng.normal(size=n) * np.exp(_filtered(rng.normal(0, 0.15, n), 0.98))).cumsum()


DULL = {
    "a random walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "a walk with clustered volatility": _clustered,
    "a walk on a price grid": lambda rng, n: (100 + rng.normal(0, 0.01, n).cumsum()).round(2),
    "a walk with drift": lambda rng, n: rng.normal(0.2, 1, n).cumsum(),
    "a geometric walk": lambda rng, n: 100 * np.exp(rng.normal(0.0005, 0.02, n).cumsum()),
    "white noise": lambda rng, n: rng.normal(size=n),
    "AR(1)": lambda rng, n: _filtered(rng.normal(size=n), 0.8),
    "a walk plus noise": lambda rng, n: rng.normal(size=n).cumsum() + rng.normal(0, 2, n),
}
# Five legs of four values each, in steps of the walk.
_SHAPE = np.diff(np.interp(np.arange(21), np.arange(0, 21, 4), [0, 8, 2, 12, -3, 6]))


def _places(rng, n, count, room):
    return np.arange(count) * (n // count) + rng.integers(0, n // count - room, count)


def with_a_shape(rng, n=4096):
    """A walk in which one shape of 21 values is planted 30 times."""
    steps = rng.normal(size=n)
    for at in _places(rng, n, 30, 21):
        steps[at : at + 20] = _SHAPE + 0.2 * steps[at : at + 20]
    return steps.cumsum()


def with_an_outcome(rng, n=4096):
    """A walk that drifts up for five values whenever the turns 1,3,2,4 have been confirmed."""
    values, turns, push = [0.0, 0.1], [0.0], 0
    for step in rng.normal(size=n - 2).tolist():
        values.append(values[-1] + step + 0.4 * (push > 0))
        push -= 1
        if (values[-1] - values[-2]) * (values[-2] - values[-3]) < 0:
            turns.append(values[-2])
            if len(turns) > 3 and turns[-4] < turns[-2] < turns[-3] < turns[-1]:
                push = 5
    return np.array(values)


def prices(rng, n, symbols=1, share=0.0, wild=False):
    """Prices in columns, whose returns have a mean of 0 and this share of variance in common.

    Wild ones have heavy tails, and a volatility that changes for all of them together.
    """
    shocks = rng.standard_t(3, (n, 1 + symbols)) if wild else rng.normal(size=(n, 1 + symbols))
    steps = np.sqrt(share) * shocks[:, :1] + np.sqrt(1 - share) * shocks[:, 1:]
    if wild:
        steps *= 0.5 * np.exp(_filtered(rng.normal(0, 0.1, n), 0.98))[:, None]
    return 100 * np.exp(0.01 * steps.cumsum(0))


def stamped(rng, columns, kept=1.0):
    """The columns as the rows of a frame. Each stamp is up to two seconds off its minute.

    Each symbol keeps only a share of its rows, so that they may trade at different times.
    """
    minutes, symbols = np.nonzero(rng.random(columns.shape) < kept)
    seconds = 1_700_000_040 + 60 * minutes + rng.uniform(-2, 2, len(minutes))
    return pd.DataFrame({"key": symbols, "time": seconds, "value": columns[minutes, symbols]})
