"""Soil columns: their stiffness, their resistance to liquefaction, and what sand compaction piles do to both."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesrel.tables import Table, fold
from bayesrel.tables.sources import amounts, labels, refuse
from bayesrel.tables.units.constants import WATER

_UNITS = {
    "thickness": "m",
    "fines": "%",
    "water_table": "m",
    "plasticity": "%",
    "unit_weight": "kN/m3",
    "velocity": "m/s",
}
_DEEPEST = 20.0


@dataclass(frozen=True)
class Column:
    """Slices at most 1 m thick, from the top down. Stresses are in kPa, at their middles."""

    water_table: float
    thickness: np.ndarray
    sand: np.ndarray
    n_value: np.ndarray
    fines: np.ndarray
    plasticity: np.ndarray
    unit_weight: np.ndarray
    velocity: np.ndarray
    improved: dict[float, np.ndarray] = field(default_factory=dict)
    """The user's N values after compaction, by replacement ratio; NaN where there is none."""

    @property
    def depth(self) -> np.ndarray:
        return self.thickness.cumsum() - self.thickness / 2

    @property
    def total_stress(self) -> np.ndarray:
        return (self.thickness * self.unit_weight).cumsum() - self.thickness * self.unit_weight / 2

    @property
    def effective_stress(self) -> np.ndarray:
        return self.total_stress - WATER * np.maximum(self.depth - self.water_table, 0)

    @property
    def susceptible(self) -> np.ndarray:
        """The slices that the highway-bridge specification requires to be checked."""
        wet = (self.depth > self.water_table) & (self.water_table <= 10)
        return self.sand & wet & (self.depth < _DEEPEST) & ((self.fines <= 35) | (self.plasticity <= 15))

    @property
    def pile_length(self) -> float:
        """Piles run from the surface to the foot of the deepest susceptible slice."""
        return float(np.max(self.thickness.cumsum() * self.susceptible))

    @property
    def ground_class(self) -> str:
        return str(np.searchsorted([0.2, 0.6], self.natural_period, side="right") + 1)

    @property
    def natural_period(self) -> float:
        """T_G, of the soil above the seismic base. A firm layer with softer soil below it is not that base."""
        firm = (self.n_value >= np.where(self.sand, 50, 25)) | (self.velocity >= 300)
        above_base = np.logical_or.accumulate(~firm[::-1])[::-1]
        return float(4 * np.sum((self.thickness / self.velocity)[above_base]))

    def safety_factors(self, surface_peak: float, inland: bool) -> np.ndarray:
        """FL by the 1996 Japanese highway-bridge method, for a peak in g. Infinite where the soil cannot liquefy."""
        fines, stress = self.fines, self.effective_stress
        scale = np.select([fines < 10, fines < 60], [1, (fines + 40) / 50], fines / 20 - 1)
        adjusted = scale * 170 * self.n_value / (stress + 70) + np.maximum(fines - 10, 0) / 18
        strength = 0.0882 * np.sqrt(adjusted / 1.7) + 1.6e-6 * np.maximum(adjusted - 14, 0) ** 4.5
        if inland:
            strength = strength * np.select([strength <= 0.1, strength <= 0.4], [1, 3.3 * strength + 0.67], 2)
        load = (1 - 0.015 * np.minimum(self.depth, _DEEPEST)) * surface_peak * self.total_stress / stress
        return np.where(self.susceptible, strength / load, np.inf)

    def liquefaction_index(self, surface_peak: float, inland: bool) -> float:
        """PL."""
        shortfall = np.maximum(1 - self.safety_factors(surface_peak, inland), 0)
        return float(np.sum(shortfall * (10 - self.depth / 2) * self.thickness))

    def compacted(self, ratio: float) -> "Column":
        """After piles of this replacement ratio."""
        given = self._given_n(ratio)
        n_value = np.where(np.isnan(given), self._method_c(ratio), given)
        stiffening = np.cbrt(np.maximum(n_value, 1) / np.maximum(self.n_value, 1))
        return replace(self, n_value=n_value, velocity=self.velocity * stiffening)

    def needs_method_c(self, ratio: float) -> bool:
        return bool((np.isnan(self._given_n(ratio)) & self._treated).any())

    @property
    def _treated(self) -> np.ndarray:
        return self.sand & (self.depth < self.pile_length)

    def _given_n(self, ratio: float) -> np.ndarray:
        """Interpolated between the user's ratios, and NaN beyond them."""
        ratios = np.array([0, *sorted(self.improved)])
        by_slice = np.column_stack([self.n_value, *(self.improved[own] for own in ratios[1:])])
        return np.array([np.interp(ratio, ratios[row >= 0], row[row >= 0], right=np.nan) for row in by_slice])

    def _method_c(self, ratio: float) -> np.ndarray:
        """The added sand closes voids; relative density turns that into N; and fines discount the gain."""
        loosest, densest = 1 + 0.02 * self.fines, 0.6 + 0.008 * self.fines
        confinement = 0.7 + self.effective_stress / 98
        density = 0.21 * np.sqrt(self.n_value / confinement)
        voids = loosest - density * (loosest - densest)
        denser = np.minimum(density + ratio * (1 + voids) / (loosest - densest), 1)
        gain = np.maximum(confinement * (denser / 0.21) ** 2 - self.n_value, 0)
        kept = np.clip(1.05 - 0.51 * np.log10(np.maximum(self.fines, 1)), 0, 1)
        return self.n_value + kept * gain * self._treated


def read_columns(table: Table) -> dict[str, Column]:
    """Optional columns: unit_weight (18 for sand, 16 for clay), plasticity (0, 30) and velocity (from N)."""
    table = table.expecting(_UNITS)
    soil = pd.Series(table.text("soil")).map(fold).replace({"砂質土": "sand", "粘性土": "clay", "gravel": "sand"})
    refuse(table, "soil", ~soil.isin(["sand", "clay"]).to_numpy(), "'{}' is unknown. Write sand or clay.")
    sand = (soil == "sand").to_numpy()
    n_value = amounts(table, "n_value", 0, 300)
    fines = amounts(table, "fines", 0, 100, np.nan)
    refuse(table, "fines", sand & np.isnan(fines), "sand needs its fines content, in per cent. Add it.")
    layers = pd.DataFrame(
        {
            "thickness": amounts(table, "thickness", 0.01, 500),
            "sand": sand,
            "n_value": n_value,
            "fines": np.nan_to_num(fines, nan=100),
        }
    )
    defaults = {
        "plasticity": (0, 200, np.where(sand, 0, 30)),
        "unit_weight": (11, 28, np.where(sand, 18, 16)),
        "velocity": (20, 5000, np.where(n_value < 1, 50, np.where(sand, 80, 100) * np.cbrt(n_value))),
    }
    for name, (low, high, default) in defaults.items():
        given = amounts(table, name, low, high, np.nan)
        layers[name] = np.where(np.isnan(given), default, given)
    names, water = labels(table, "column"), pd.Series(amounts(table, "water_table", 0, default=np.nan))
    level = water.groupby(names).transform("first")
    refuse(
        table,
        "water_table",
        (level.isna() | (water.notna() & (water != level))).to_numpy(),
        "each column needs one depth of water, in any of its rows.",
    )
    improved, groups = _improved(table, n_value), layers.groupby(names, sort=False)
    return {str(name): _sliced(rows, level[rows.index[0]], improved) for name, rows in groups}


def _improved(table: Table, natural: np.ndarray) -> dict[float, np.ndarray]:
    """Columns such as improved_n_10, for a ratio of 10 %."""
    by_ratio = {}
    for name in (name for name in table.columns if fold(name).startswith("improved")):
        percent = re.fullmatch(r"improved[ _]n[ _](\d+(?:\.\d+)?) ?%?", fold(name))
        if not percent or not 1 <= float(percent[1]) <= 40:
            table.notes.append(
                f"{table.name}: column '{name}' was passed over. For a ratio of 10 %, write improved_n_10."
            )
            continue
        values = by_ratio[float(percent[1]) / 100] = amounts(table, name, 0, 300, np.nan)
        refuse(table, name, values < natural, "{} is below the natural N value. Give the N value after compaction.")
    return by_ratio


def _sliced(layers: pd.DataFrame, water_table: float, improved: dict[float, np.ndarray]) -> Column:
    """No slice straddles a layer's boundary, the water table, or the 20 m to which PL runs."""
    bottoms = layers["thickness"].cumsum().to_numpy()
    edges = np.unique(np.round(np.r_[np.arange(bottoms[-1]), bottoms, min(water_table, bottoms[-1])], 6))
    slices = layers.iloc[np.searchsorted(bottoms, (edges[1:] + edges[:-1]) / 2)].drop(columns="thickness")
    soil = {str(name): values.to_numpy() for name, values in slices.items()}
    return Column(
        water_table, np.diff(edges), **soil, improved={ratio: n[slices.index] for ratio, n in improved.items()}
    )
