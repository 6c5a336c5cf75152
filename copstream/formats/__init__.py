"""Bytes to records. `reader` tells the format and hands over to its module."""
