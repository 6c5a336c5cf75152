"""Processes, threads, files, imports and secrets."""
