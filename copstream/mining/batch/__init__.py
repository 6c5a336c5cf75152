"""COP-Miner on a finished series, with a module for each step of the paper."""
