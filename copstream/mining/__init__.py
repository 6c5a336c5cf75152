"""The algorithms, with no I/O and no clock: `batch` for finished series, and `stream`."""
