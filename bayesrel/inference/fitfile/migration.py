"""Upgrades the settings of a fit file from an earlier format. No other module knows of those formats."""

from typing import Any

from bayesrel.inference.fitfile.schema import FORMAT_VERSION

type Json = dict[str, Any]


def upgrade(settings: Json, version: int) -> None:
    """Bring the JSON of the attribute `settings` to the current format, in place."""
    for step in range(version, FORMAT_VERSION):
        _STEPS[step](settings)


def _from_format_1(settings: Json) -> None:
    """Format 1 had no schema, so a file lacks the keys that were added after it was written."""
    match settings["kind"]:
        case "degradation":
            _degradation_from_format_1(settings)
        case "exceedance":
            _exceedance_from_format_1(settings)
        case "lifeline":
            _add_missing(settings["design"], ala=False)
    _add_missing(settings, notes=[], warnings=[])
    for posterior in settings["posteriors"]:
        _add_missing(posterior["diagnostics"], least_ess=400)


def _degradation_from_format_1(settings: Json) -> None:
    audit = settings["audit"]
    _add_missing(audit, starts=[])
    _add_missing(settings, hashes=audit["hashes"], warnings=audit["warnings"])
    _add_missing(settings["measure"], timing="dates", own_present=False, calendar=False)
    if settings["choice"]:
        _add_missing(settings["choice"], warnings=[])
    for member in settings["members"]:
        _add_missing(member["specification"], inspectors=[])
        model = member["specification"]["model"]
        has_trend = model.pop("trend", None)
        model["clock"] = model.get("clock") or ("trend" if has_trend else "calendar")


def _exceedance_from_format_1(settings: Json) -> None:
    """A fit could pick one family by its score, where it now averages over them."""
    picked = settings["study"]["demand"]["distribution"]
    for family in settings.setdefault("families", []):
        _add_missing(family, probability=float(family["distribution"] == picked))
    settings["families"].sort(key=lambda family: -family["probability"])


def _add_missing(section: Json, **defaults: Any) -> None:
    for key, value in defaults.items():
        section.setdefault(key, value)


_STEPS = {1: _from_format_1}
"""By the format that each starts from."""
