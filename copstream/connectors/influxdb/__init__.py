"""InfluxDB as a source."""
