"""The uncertain resistances of a shaft's members: their first-order moments, and their whole distributions."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.probability.marginal import Marginal
from bayesrel.shaft.data import Shaft
from bayesrel.shaft.members.histogram import Histogram
from bayesrel.shaft.members.resistance import resistances
from bayesrel.shaft.settings import MODES, Study, for_mode

DIFFERENCE = 0.1
"""The step of central differences, in standard deviations."""
_UNCERTAIN = "concrete_strength", "rebar_yield", "steel_yield", "shear_formula", "steel_formula"
_CHANGES = DIFFERENCE * np.vstack([np.zeros(len(_UNCERTAIN)), np.eye(len(_UNCERTAIN)), -np.eye(len(_UNCERTAIN))])
_PARTS = {"wall_bending": ["rebar"], "wall_shear": ["rebar", "stirrups"], "strut": ["strut"], "wale": ["wale"]}
_FORMULAS = {"wall_shear": "shear_formula", "strut": "steel_formula", "wale": "steel_formula"}
_SCORES = np.arange(-8, 5.1, 0.25)
_CHANCES = special.softmax(-(_SCORES**2) / 2)


class Strengths:
    """For any members in a shaft of these sizes."""

    def __init__(self, shaft: Shaft, study: Study) -> None:
        self.shaft, self.variation = shaft, study.variation
        self.means = study.materials.model_dump() | {"shear_formula": 1.0, "steel_formula": 1.0}
        self._known: dict[tuple, tuple[float, float, Histogram]] = {}

    def columns(self, levels: pd.DataFrame) -> dict[str, Any]:
        """By mode, and within it by the row of `levels`. `strength` is the distribution of R over `resistance`."""
        choices = {part: levels[part].tolist() for part in ("rebar", "stirrups", "strut", "wale")}
        rows = []
        for mode in MODES:
            for row, key in enumerate(zip(*(choices[part] for part in for_mode(_PARTS, mode) or ()), strict=True)):
                if (mode, key) not in self._known:
                    member = {part: [own[row]] for part, own in choices.items()}
                    mean, sd = self._moments(mode, member)
                    self._known[mode, key] = mean, sd, self._distribution(mode, member, mean)
                rows.append(self._known[mode, key])
        means, sds, distributions = zip(*rows, strict=True)
        return {"resistance": np.array(means), "resistance_sd": np.array(sds), "strength": list(distributions)}

    def _moments(self, mode: str, member: dict[str, list]) -> tuple[float, float]:
        values = {
            name: self.means[name] * (1 + getattr(self.variation, name) * change)
            for name, change in zip(_UNCERTAIN, _CHANGES.T, strict=True)
        }
        by_change = resistances(self.shaft, member, self.means | values)[mode]
        above, below = np.split(by_change[1:], 2)
        return by_change[0], float(np.linalg.norm(above - below) / (2 * DIFFERENCE))

    def _distribution(self, mode: str, member: dict[str, list], nominal: float) -> Histogram:
        """By quadrature over the lognormal strengths of the materials, and the error of the formula."""
        scores = {"concrete_strength": _SCORES[:, None], "rebar_yield": _SCORES, "steel_yield": _SCORES}
        values = {name: self._lognormal(name, score) for name, score in scores.items()}
        ratios = resistances(self.shaft, member, self.means | values)[mode] / nominal
        chances = np.outer(_CHANCES, _CHANCES) if ratios.ndim == 2 else _CHANCES
        of_materials = Histogram.of(ratios.ravel(), chances.ravel())
        if formula := for_mode(_FORMULAS, mode):
            return of_materials.times(Histogram.of(self._lognormal(formula, _SCORES), _CHANCES))
        return of_materials

    def _lognormal(self, name: str, scores: np.ndarray) -> np.ndarray:
        return Marginal("lognormal", self.means[name], self.means[name] * getattr(self.variation, name)).from_normal(
            scores
        )
