"""What was read."""

from bayesrel.lifeline.damage.factors import JMA
from bayesrel.lifeline.damage.fitting import Calibration
from bayesrel.lifeline.damage.records import BREAKS, EXPOSURE
from bayesrel.lifeline.system import System
from bayesrel.report.words import number, plural
from bayesrel.tables.paths import name_files
from bayesrel.tables.sources import Sources


def describe(calibration: Calibration, system: System | None, sources: Sources) -> list[str]:
    settings, records, lines = calibration.study.damage, calibration.records, []
    if system is not None:
        graph, links = system.graph, system.graph.links
        lines += [
            f"{graph.source}: {plural(len(graph.served), 'demand node')}, {plural(len(graph.sources), 'source')}, and "
            f"{plural(len(graph.pipes), 'pipe')} of {number(links['km'].sum())} km in all. Pumps and valves, which do "
            f"not break: {len(links) - len(graph.pipes):,}. One-way links: {links['one_way'].sum():,}. Closed links: "
            f"{links['closed'].sum():,}.",
            *system.notes,
        ]
        sizes = links["diameter"].round()
        between = sizes.notna() & ~(
            sizes.between(50, 125) | sizes.between(150, 300) | sizes.between(350, 600) | (sizes >= 700)
        )
        if "diameter" in calibration.design.levels and between.any():
            lines.append(
                f"Pipes whose diameter falls outside the paper's classes, and takes the nearest: {between.sum():,}."
            )
        if system.cells is not None:
            columns = f", on {plural(len(system.soils.columns), 'soil column')}" if system.soils else ""
            lines.append(
                f"{plural(len(system.cells), 'cell')}{columns}, cut the pipes into "
                f"{plural(len(system.pieces), 'piece')}."
            )
        lines.append(f"Earthquakes: {', '.join(quake.name for quake in system.earthquakes)}.")
    if settings.from_paper and "intensity" in calibration.design.levels:
        lines.append(JMA)
    if settings.rate_per_km is not None:
        lines.append(f"Every pipe is assumed to have {settings.rate_per_km:g} breaks per km.")
    elif len(records):
        unit = "km-years" if settings.years else "km"
        lines.append(
            f"{name_files(settings.file)}: {plural(records[BREAKS].sum(), 'break')} in "
            f"{number(records[EXPOSURE].sum())} {unit}, in {plural(len(records), 'row')}."
        )
    if len(calibration.restorations):
        lines.append(
            f"{name_files(calibration.study.restoration.file)}: the restoration of "
            f"{plural(len(calibration.restorations), 'network')}."
        )
    return lines + sources.notes
