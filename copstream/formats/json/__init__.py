"""JSON, in files and in the messages of live sources."""
