"""Puts the parts together: a run from its options, and files as whole series."""
