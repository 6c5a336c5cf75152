"""Messages in Confluent's framing: 0 and a schema's id, or 1 and its GUID, then the content."""
