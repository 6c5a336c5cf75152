"""COP-Miner made incremental: one keypoint at a time, over a window."""
