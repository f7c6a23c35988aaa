"""Tables as people save them, read into clean text, numbers and times."""

from bayesrel.tables.cells import fold
from bayesrel.tables.dates import format_dates
from bayesrel.tables.encoding import decode
from bayesrel.tables.options import TableFormat
from bayesrel.tables.read import read_bytes, read_table
from bayesrel.tables.table import Table
from bayesrel.tables.times import Times, parse_time

__all__ = ["Table", "TableFormat", "Times", "decode", "fold", "format_dates", "parse_time", "read_bytes", "read_table"]
