"""Rows and columns: CSV, Parquet and workbooks."""
