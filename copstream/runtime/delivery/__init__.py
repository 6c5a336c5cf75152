"""Sends events to network sinks, and waits out their outages."""
