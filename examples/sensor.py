"""Watches a made-up pump whose pressure loses its rhythm while it stays within its usual range."""

import numpy as np

import copstream

rng = np.random.default_rng(3)
stroke = [2.0, 6.0, 4.0, 5.2, 2.6, 5.6, 3.2, 4.6]
healthy = np.tile(stroke, 400) + rng.normal(0, 0.05, 3200)
failing = rng.uniform(2.2, 5.8, 400)
print(f"The pump fails at reading {len(healthy)}.")

# No threshold on the pressure would notice: above:6.5 never fires.
miner = copstream.Miner(emit=[], alerts=["surprise", "above:6.5"], key="pump")
miner.extend(healthy)
miner = copstream.Miner.from_bytes(miner.to_bytes())  # as across a restart
for alert in miner.extend(failing):
    print(f"reading {alert.index}: {alert.message}")
