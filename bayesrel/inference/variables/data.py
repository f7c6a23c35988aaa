"""TRANSITIONAL: deleted when nothing imports it."""

from typing import Any

from bayesrel.inference.variables.table import as_table as tidy
from bayesrel.inference.variables.table import complete_rows
from bayesrel.inference.variables.table import empty_table as no_records
from bayesrel.inference.variables.table import intervals_of as ends_of
from bayesrel.inference.variables.table import read_ratios as ratios
from bayesrel.inference.variables.table import read_sites as sites
from bayesrel.inference.variables.table import require_enough_records as refuse_too_little

__all__ = ["complete_rows", "ends_of", "no_records", "ratios", "refuse_too_little", "sites", "tidy"]


def read_records(*arguments: Any) -> Any:
    from bayesrel.limitstate import records

    return records.read_records(*arguments)
