"""An inspector writes down a neighbouring grade, either one as likely as the other.

A named inspector misjudges the grade by a bias and a normal error, and writes down the nearest of the three.
"""

from typing import Any

import numpy as np
from scipy import special

from bayesrel.degradation.model.part import Parameters, Sizes
from bayesrel.degradation.model.readings.normal import SHARES, Normal
from bayesrel.inference.priors import Parameter, halfnormal
from bayesrel.report.words import Meaning

_MOST = 2 / 3
"""The true grade is then no likelier than either neighbour."""
_BIAS_WIDTH = 0.4
_ALMOST = 1 - 1e-9
"""Nobody is always wrong."""


class Misgraded(Normal):
    RACED = False
    MEANINGS = {
        "misgrading": Meaning(
            "Chance of misgrading",
            "",
            "That an inspection records a neighbouring grade; half that at an end of the scale",
        ),
    }

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        return {"misgrading": Parameter(halfnormal(0.15), True, 0.03)}

    def size(self, parameters: Parameters, xp: Any = np) -> Any:
        return xp.minimum(parameters["misgrading"], _MOST)

    def scatter(self, parameters: Parameters, xp: Any = np) -> Any:
        """That at which an inspector without bias errs by over half a grade as often as `misgrading` says."""
        chance = xp.maximum(self.size(parameters, xp), 1e-12)
        return 0.5 / (np.sqrt(2) * (special if xp is np else xp).erfcinv(chance))

    def bias_width(self, typical: Sizes) -> float:
        return _BIAS_WIDTH

    def by_row(self, bias: Any, scatter: Any, readers: np.ndarray, xp: Any) -> tuple[Any, Any]:
        erfc = (special if xp is np else xp).erfc
        too_bad, too_good = (_ALMOST * erfc((0.5 - lean) / (np.sqrt(2) * scatter)) / 2 for lean in (bias, -bias))
        return 0.0, xp.concatenate([too_bad[readers], too_good[readers]])

    def _recorded(self, errors: np.ndarray) -> np.ndarray:
        return np.rint(errors).clip(-1, 1)

    def _plain_errors(self, parameters: Parameters, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return self._at(rng.random(shape), parameters)

    def _plain_quantiles(self, parameters: Parameters) -> np.ndarray:
        return self._at(SHARES, parameters)

    def _at(self, shares: np.ndarray, parameters: Parameters) -> np.ndarray:
        each_way = self.size(parameters) / 2
        return (shares > 1 - each_way).astype(float) - (shares < each_way)
