"""SQL databases through SQLAlchemy: a table or a query as a source, and a table as a sink."""
