"""What each earthquake does to each soil column, at each level of improvement."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrel.errors import InputError, suggestion
from bayesrel.lifeline.damage.factors import intensity_class, liquefaction_class
from bayesrel.lifeline.ground.motion import Motion, read_motion
from bayesrel.lifeline.ground.response import Response, layers_of, respond
from bayesrel.lifeline.ground.soil import Column, read_columns
from bayesrel.lifeline.hazard.units import GAL
from bayesrel.lifeline.settings import Earthquake, Ground
from bayesrel.report.words import listed
from bayesrel.runtime import progress
from bayesrel.tables import Table
from bayesrel.tables.sources import Sources, labels, refuse

NAMED_PEAKS = {"V": 180.0, "VI": 320.0, "VII": 500.0}
SITE_FACTORS = ["intensity", "ground", "liquefaction", "surface_peak", "pl"]
_LEAST_PEAK, _MOST_BASE_PEAK = 10.0, 2000.0
_WEAKER = 0.75, 0.5, 0.25
"""Shares of the base peak at which a column that amplifies little is shaken again."""


@dataclass(frozen=True)
class Soils:
    settings: Ground
    columns: dict[str, Column]
    of_cell: np.ndarray
    motion: Motion

    @classmethod
    def read(cls, settings: Ground, cells: Table, earthquakes: list[Earthquake], sources: Sources) -> "Soils":
        table = sources.table(str(settings.layers), ["column", "thickness", "soil", "n_value", "fines", "water_table"])
        columns, of_cell = read_columns(table), labels(cells, settings.column)
        refuse(
            cells,
            settings.column,
            ~np.isin(of_cell, list(columns)),
            f"'{{}}' is not in {table.name}. {suggestion('', columns)}",
        )
        for quake in earthquakes:
            if (quake.surface_peak and quake.base_peak) or not (
                quake.surface_peak or quake.base_peak or quake.name in NAMED_PEAKS
            ):
                raise InputError(f"earthquake '{quake.name}' needs either surface_peak or base_peak, in gal.")
            if (peak := quake.surface_peak or quake.base_peak or np.inf) < _LEAST_PEAK:
                raise InputError(
                    f"earthquake '{quake.name}': a peak of {peak:g} gal breaks no pipe. Give it in gal: 1 g is 981, "
                    "and 1 m/s² is 100."
                )
        return cls(
            settings,
            {name: columns[name] for name in dict.fromkeys(of_cell)},
            of_cell,
            read_motion(str(settings.motion), sources),
        )

    def warnings(self, ratios: list[float]) -> list[str]:
        messages = []
        if guessed := [name for name, column in self.columns.items() if any(map(column.needs_method_c, ratios))]:
            messages.append(
                f'The N values after compaction in {listed(guessed[:5])} come from "method C", whose constants have '
                "not been checked against a source. Give your design's in ground.layers, in columns such as "
                "improved_n_10 for a ratio of 10 %."
            )
        return messages

    def _respond(self, column: Column, base_peak: float) -> Response:
        return respond(layers_of(column, self.settings.bedrock_velocity), self.motion, base_peak / GAL)

    def base_peak(self, earthquake: Earthquake) -> float:
        """The bedrock motion, the same under every cell, that gives the wanted mean at the unimproved surface."""
        if earthquake.base_peak:
            return earthquake.base_peak
        wanted = earthquake.surface_peak or NAMED_PEAKS[earthquake.name]
        shares, tried = pd.Series(self.of_cell).value_counts(normalize=True), []
        base = wanted / 1.3
        for _ in range(12):
            reached = GAL * sum(
                share * self._respond(self.columns[name], base).surface_peak for name, share in shares.items()
            )
            if abs(reached / wanted - 1) < 0.01:
                return base
            if base == _MOST_BASE_PEAK and reached < wanted:
                break
            tried.append(np.log([base, reached]))
            run, rise = tried[-1] - tried[-2] if len(tried) > 1 else (1, 0.7)
            base = min(base * (wanted / reached) ** (1 / np.clip(rise / run, 0.25, 1.5)), _MOST_BASE_PEAK)
        raise InputError(
            f"earthquake '{earthquake.name}': no motion was found that brings the surface to {wanted:g} gal; "
            f"{base:.0f} gal at the base gives {reached:.0f}. Soft ground cannot pass on more. Lower surface_peak, or "
            "give base_peak."
        )

    def shake(self, earthquakes: list[Earthquake], ratios: list[float]) -> pd.DataFrame:
        """A row for each earthquake, replacement ratio and column."""
        rows, inland = [], self.settings.motion_type == "inland"
        with progress.task("Shaking the soil columns", len(earthquakes) * len(ratios) * len(self.columns)) as report:
            for earthquake in earthquakes:
                base = self.base_peak(earthquake)
                for name, natural in self.columns.items():
                    unimproved = self._respond(natural, base)
                    falls, understated = self._filtering(natural, base, GAL * unimproved.surface_peak)
                    for ratio in ratios:
                        column, improved = natural.compacted(ratio), bool(ratio and natural.pile_length)
                        response = self._respond(column, base) if improved else unimproved
                        rows.append(
                            {
                                "earthquake": earthquake.name,
                                "ratio": ratio,
                                "column": name,
                                "base_peak": base,
                                "surface_peak": GAL * response.surface_peak,
                                "pl": column.liquefaction_index(response.surface_peak, inland),
                                "ground": column.ground_class,
                                "strain": response.strain,
                                "converged": response.converged,
                                "peak_falls": falls and not improved,
                                "understated": understated and not improved,
                            }
                        )
                        report(len(rows))
        table = pd.DataFrame(rows)
        table.insert(9, "intensity", intensity_class(table["surface_peak"].to_numpy()))
        table.insert(10, "liquefaction", liquefaction_class(table["pl"].to_numpy(), self.settings.pl_limits))
        return table

    def _filtering(self, column: Column, base: float, surface: float) -> tuple[bool, bool]:
        """Whether a weaker motion shakes the surface more; and whether the peak that was lost is in a worse class."""
        shares = _WEAKER if surface < 1.5 * base else ()
        weaker = max((GAL * self._respond(column, share * base).surface_peak for share in shares), default=0)
        falls = weaker > 1.02 * surface
        if not falls and surface > 0.8 * base:
            return False, False
        peaks, inland = np.array([surface, max(base, weaker)]), self.settings.motion_type == "inland"
        indices = np.array([column.liquefaction_index(peak / GAL, inland) for peak in peaks])
        classes = intensity_class(peaks), liquefaction_class(indices, self.settings.pl_limits)
        return falls, any(own != worse for own, worse in classes)
