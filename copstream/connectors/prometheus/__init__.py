"""Prometheus, and the servers that answer its queries, as a source."""
