"""Messages in Confluent's framing: a zero, the id of a schema in four bytes, and the content."""
