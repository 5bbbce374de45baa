"""Parquet files, read and written by pyarrow."""

from esther.formats.parquet.reader import open_table
from esther.formats.parquet.writer import write_table

__all__ = ["open_table", "write_table"]
