"""Processes, threads, imports and secrets."""
