"""Upgrades a fit file from an earlier format. No other module knows of those formats."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrel.inference.fitfile.schema import FORMAT_VERSION

type Fields = dict[str, Any]
_NOT_CENSORED = np.int8(0)


def upgrade(fields: Fields, version: int) -> None:
    """Bring a file's fields, which are its settings and its tables, to the current format in place."""
    for step in range(version, FORMAT_VERSION):
        _STEPS[step](fields)


def _from_format_1(fields: Fields) -> None:
    """Format 1 had no schema, so a file lacks the keys and columns that were added after it was written."""
    match fields["kind"]:
        case "degradation":
            _degradation_from_format_1(fields)
        case "exceedance":
            _exceedance_from_format_1(fields)
            _add_columns(fields["demands"], side=_NOT_CENSORED)
        case "limitstate" | "shaft":
            _add_columns(fields["records"], side=_NOT_CENSORED, end=np.inf)
        case "slope":
            _add_columns(fields["tests"], side=_NOT_CENSORED)
        case "lifeline":
            _add_missing(fields["design"], ala=False)
    _add_missing(fields, notes=[], warnings=[])
    for posterior in fields["posteriors"]:
        _add_missing(posterior["diagnostics"], least_ess=400)


def _degradation_from_format_1(fields: Fields) -> None:
    audit = fields["audit"]
    _add_missing(audit, starts=[])
    _add_missing(fields, hashes=audit["hashes"], warnings=audit["warnings"])
    _add_missing(fields["measure"], timing="dates", own_present=False, calendar=False)
    if fields["choice"]:
        _add_missing(fields["choice"], warnings=[])
    for member in fields["members"]:
        _add_missing(member["specification"], inspectors=[])
        model = member["specification"]["model"]
        has_trend = model.pop("trend", None)
        model["clock"] = model.get("clock") or ("trend" if has_trend else "calendar")


def _exceedance_from_format_1(fields: Fields) -> None:
    """A fit could pick one family by its score. That becomes an average that gives that family all the probability."""
    picked = fields["study"]["demand"]["distribution"]
    for family in fields.setdefault("families", []):
        _add_missing(family, probability=float(family["distribution"] == picked))
    fields["families"].sort(key=lambda family: -family["probability"])


def _add_missing(section: Fields, **defaults: Any) -> None:
    for key, value in defaults.items():
        section.setdefault(key, value)


def _add_columns(table: pd.DataFrame, **defaults: Any) -> None:
    for column, value in defaults.items():
        if column not in table:
            table[column] = value


_STEPS = {1: _from_format_1}
"""By the format that each starts from."""
