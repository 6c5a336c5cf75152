"""The loop that joins a source, the miners and the sinks."""
