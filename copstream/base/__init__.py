"""What every layer builds on: patterns, records, series, times and arrays."""
