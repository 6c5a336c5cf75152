"""Web addresses, as a sink."""
