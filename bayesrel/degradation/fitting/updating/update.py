"""A saved fit with newer inspections: the assets' states follow them, and the parameters stay as they were."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.degradation.fitting.fit import FRAME, Calibration, Share
from bayesrel.degradation.fitting.updating.carry import carried_over
from bayesrel.degradation.fitting.updating.suitability import Suitability, suitability
from bayesrel.degradation.model.mixture import Member, Mixture
from bayesrel.degradation.records import read_fleet
from bayesrel.degradation.records.fleet import READING, REPAIR, Fleet
from bayesrel.degradation.records.newer import is_new, refuse_another_meaning
from bayesrel.degradation.settings import Data
from bayesrel.errors import InputError
from bayesrel.report import words
from bayesrel.runtime import compute
from bayesrel.tables.account import tables_read
from bayesrel.tables.sources import Sources


@dataclass(frozen=True)
class Update:
    calibration: Calibration
    before: Mixture
    news: pd.DataFrame
    """How many `new_readings` and `new_repairs` each asset has, by name."""
    suitability: Suitability
    summary: dict[str, Any]
    """As `update` in `summary.json`."""


def updated(saved: Calibration, data: Data, sources: Sources) -> Update:
    if not saved.has_records:
        raise InputError(
            "This fit has stated parameters and no records to update. State them in [priors], beside data.file."
        )
    refuse_another_meaning(saved.study.data, data)
    in_fits_units = data.model_copy(update={"unit": saved.measure.unit})
    with tables_read() as ledger:
        fleet = read_fleet(in_fits_units, sources.folder, sources.frames.get(FRAME), saved.fleet)
    warnings = [*ledger.warnings, *fleet.audit.warnings, *(saved.choice.warnings if saved.choice else [])]
    mixture = Mixture(fleet, _members(saved, fleet, warnings))
    new = is_new(saved.fleet, fleet)
    verdict, news = suitability(mixture, new, saved.study.seed), _news(fleet, new)
    counts = _counts(saved.fleet, fleet, news)
    warnings += verdict.warnings + _about_counts(counts, len(saved.fleet.readings))
    calibration = replace(
        saved.of(saved.study.model_copy(update={"data": data}), fleet),
        posterior=mixture.members[0].posterior,
        other_posteriors=[member.posterior for member in mixture.members[1:]],
        members=[Share(specification=member.specification, weight=member.weight) for member in mixture.members],
        choice=saved.choice,
        input_warnings=list(dict.fromkeys(warnings)),
    )
    return Update(calibration, saved.mixture, news, verdict, counts | verdict.summary)


def _news(fleet: Fleet, new: np.ndarray) -> pd.DataFrame:
    is_kind = {"new_readings": fleet.events["event"] == READING, "new_repairs": fleet.events["event"] == REPAIR}
    counts = {
        name: np.bincount(fleet.events["asset"][new & own], minlength=len(fleet)) for name, own in is_kind.items()
    }
    return pd.DataFrame(counts, fleet.assets["name"])


def _members(saved: Calibration, fleet: Fleet, warnings: list[str]) -> list[Member]:
    """Those that have a place for the new records."""
    kept, problems = [], list[str]()
    for index, member in enumerate(saved.mixture.members):
        try:
            kept.append(carried_over(member, fleet, compute.generator(saved.study.seed, "update", index), warnings))
        except InputError as refusal:
            problems += [f"The saved model {member} cannot take the new records: {refusal.problems[0]}"]
    if not kept:
        raise InputError(*problems, "The saved fit no longer suits. Correct the records, or fit again.")
    warnings += [f"{problem} It is left out of the mixture, which is a reason to fit again." for problem in problems]
    total = sum(member.weight for member in kept)
    return [replace(member, weight=member.weight / total) for member in kept]


def _counts(saved: Fleet, fleet: Fleet, news: pd.DataFrame) -> dict[str, Any]:
    dropped = is_new(fleet, saved) & (saved.events["event"] == READING)
    return {
        "new_readings": int(news["new_readings"].sum()),
        "new_repairs": int(news["new_repairs"].sum()),
        "readings_replaced": int(dropped.sum()),
        "assets_not_in_table": int(fleet.events.groupby("asset")["saved"].all().sum()),
        "new_assets": sorted(set(fleet.assets["name"]) - set(saved.assets["name"])),
        "new_groups": sorted(set(fleet.assets["group"]) - set(saved.assets["group"])),
        "new_inspectors": sorted(set(fleet.inspectors) - set(saved.inspectors)),
    }


def _about_counts(counts: dict[str, Any], fitted: int) -> list[str]:
    warnings = []
    if not counts["new_readings"]:
        warnings.append("The update has no reading that the saved fit lacks. Check data.file.")
    if counts["readings_replaced"]:
        warnings.append(
            f"The table changes or leaves out {words.plural(counts['readings_replaced'], 'reading')} of the saved fit. "
            "The assets' states follow the table, but the parameters still rest on the readings as they were."
        )
    if counts["new_readings"] > fitted / 2:
        warnings.append(
            f"There are {counts['new_readings']:,} new readings, against the fit's {fitted:,}. A new fit would learn "
            "much from them."
        )
    return warnings
