"""Groups of an AGS4 ground-investigation file, through python-ags4, as tables that keep their line numbers."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrel.errors import InputError, suggestion
from bayesrel.tables.account import enter
from bayesrel.tables.sources import Sources
from bayesrel.tables.table import Table


class Groups:
    """The groups of one AGS4 file. `groups["LOCA"]` is a `Table`."""

    def __init__(self, file: str, sources: Sources) -> None:
        self.name = Path(file).name
        try:
            from python_ags4 import AGS4
        except ImportError:
            # Its pins on pandas and rich are older than bayesrel's, but the reader uses neither.
            cure = "Install it with: pip install --no-deps python-ags4"
            raise InputError(f"{self.name} needs python-ags4. {cure}") from None
        try:
            self._groups = AGS4.AGS4_to_dict(io.StringIO(sources.text(file)), get_line_numbers=True)[0]
        except (AGS4.AGS4Error, KeyError, IndexError, UnboundLocalError) as error:
            raise InputError(f"{self.name} is not a valid AGS4 file: {error} Export it again as AGS4.") from None

    def __contains__(self, group: str) -> bool:
        return "DATA" in self._groups.get(group, {}).get("HEADING", ())

    def __getitem__(self, group: str) -> Table:
        if group not in self:
            raise InputError(f"{self.name} has no data in group {group}. {suggestion(group, self._groups)}")
        frame = pd.DataFrame(self._groups[group])
        kinds, lines = frame.pop("HEADING"), frame.pop("line_number")
        units = frame[kinds == "UNIT"].iloc[0].tolist() if (kinds == "UNIT").any() else []
        is_data = kinds == "DATA"
        table = Table.of_records(f"{self.name}, group {group}", frame[is_data], np.array(lines[is_data], int), units)
        enter(table.account)
        return table
