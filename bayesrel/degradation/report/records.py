"""What was read, and what was left out and why."""

import pandas as pd

from bayesrel.degradation.forecast.request import Request
from bayesrel.degradation.records.fleet import BUILT, Fleet
from bayesrel.report import words
from bayesrel.report.results import Block, Results, Section


def describe(fleet: Fleet) -> list[str]:
    if not len(fleet):
        return ["There are no records: the study runs on its stated parameters."]
    readings, measure, events = fleet.readings, fleet.measure, fleet.events["event"]
    low, high = readings["value"].min(), readings["value"].max()
    scale = (
        f"Grades from best to worst: {', '.join(measure.grades)}."
        if measure.grades
        else f"They range from {low:.4g} to {high:.4g}; {measure.worse} is worse."
    )
    lines = [
        f"{fleet.audit.source}: {words.plural(len(readings), 'reading')} of {words.plural(len(fleet), 'asset')}, from "
        f"{measure.when(readings['time'].min())} to {measure.when(readings['time'].max())}. {scale}",
        f"Assets with a single reading: {(readings['asset'].value_counts() == 1).sum():,}. "
        f"Constructions or renewals: {(events == BUILT).sum():,}. Repairs: {len(fleet.repairs):,}.",
    ]
    if censored := (fleet.sides != 0).sum():
        lines.append(
            f"Readings that give only a limit: {censored:,}. The model takes them as lying anywhere beyond it."
        )
    if fleet.inspectors:
        lines.append(f"Inspectors: {len(fleet.inspectors):,} ({words.some(fleet.inspectors)}).")
    if fleet.repair_kinds:
        counts = fleet.named_repairs["kind"].value_counts()
        kinds = words.listed([f"{kind} ({count:,})" for kind, count in counts.items()])
        lines.append(f"Repairs of a named kind, with a record before and a reading after: {kinds}.")
    if fleet.grouped:
        lines.append(f"The assets fall in {words.plural(fleet.assets['group'].nunique(), 'group')}.")
    if len(fleet.traits.columns):
        lines.append(f"The rate may depend on {words.listed(list(fleet.traits.columns))}.")
    places = fleet.left_out["row"].astype(str)
    if "file" in fleet.left_out:
        places += " of " + fleet.left_out["file"]
    left_out = [
        f"Left out: {words.plural(len(rows), 'row')}, {reason} ({', '.join(rows.iloc[:8])}{', …' * (len(rows) > 8)})."
        for reason, rows in places.groupby(fleet.left_out["reason"])
    ]
    return [*lines, *(left_out or ["No row of data was left out."]), *fleet.audit.notes]


def describe_register(request: Request) -> list[str]:
    lines = []
    if "retired" in request.fleet.assets:
        named = f" ({words.some(request.retired)})" if request.retired else ""
        lines.append(
            f"Retired: {words.plural(len(request.retired), 'asset')}{named}. Retired assets inform the fit, and are "
            f"left out of the forecast and the plan. In service: {len(request.fleet):,}."
        )
    if request.fleet.measure.own_present:
        lines.append(
            "Times are ages, so each asset's present is its last record. forecast.csv and ranking.csv give ages; "
            "charts, totals and plans count from the present."
        )
    return lines


def add(results: Results, fleet: Fleet, request: Request) -> None:
    results.hashes |= fleet.audit.hashes
    results.label = "Simulated data" if fleet.measure.simulated else "" if len(fleet) else "Assumed values, no data"
    results.summary["data"] = {
        "assets": len(fleet),
        "readings": len(fleet.readings),
        "repairs": len(fleet.repairs),
        "rows_left_out": len(fleet.left_out),
        "retired": len(request.retired),
        "long_unread": int(request.long_unread.sum()),
        "notes": fleet.audit.notes,
    }
    blocks: list[Block] = [describe(fleet) + describe_register(request)]
    if len(fleet.left_out):
        results.tables["left_out"] = fleet.left_out
        blocks.append("left_out.csv lists every row that was left out.")
    if request.retired:
        results.tables["retired"] = pd.DataFrame({"asset": request.retired})
        blocks.append("retired.csv lists the retired assets.")
    results.sections.append(Section("What was read", blocks, folded=True))
