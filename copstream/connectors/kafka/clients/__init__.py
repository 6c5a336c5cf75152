"""The client libraries, behind the interface of `port`."""
