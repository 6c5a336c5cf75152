"""Messages in Confluent's framing: 0 and a schema's id, or 1 and its GUID, then the content.

The id or the GUID may instead be in the header `__key_schema_id` or `__value_schema_id`. Under the
Avro schema `bytes`, the content is read as a message without a schema.
"""
