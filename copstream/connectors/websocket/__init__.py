"""WebSocket feeds, as a source."""
