"""Internal. What the network sources and sinks share."""
