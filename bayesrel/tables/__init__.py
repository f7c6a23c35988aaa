"""Tables as people save them, read into clean text, numbers and times."""

from bayesrel.tables.cells import fold
from bayesrel.tables.options import Files, TableFormat
from bayesrel.tables.paths import decode, in_folder, read_bytes
from bayesrel.tables.read import read_table
from bayesrel.tables.table import Table
from bayesrel.tables.times.dates import format_dates
from bayesrel.tables.times.parse import Times, parse_time

__all__ = [
    "Files",
    "Table",
    "TableFormat",
    "Times",
    "decode",
    "fold",
    "format_dates",
    "in_folder",
    "parse_time",
    "read_bytes",
    "read_table",
]
