"""A normal error about the state."""

from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesrel.degradation.model.part import Parameters, Part, Sizes
from bayesrel.inference.priors import Parameter, halfnormal
from bayesrel.report.words import Meaning

SHARES = (np.arange(4096) + 0.5) / 4096


class Normal(Part):
    """Also the base of the other kinds. Rounding, limits and inspectors belong to the records, and suit any kind.

    Errors are on the filters' scale, where larger is worse.
    """

    MEANINGS = {
        "reading_sd": Meaning("Error of one reading", "{error}"),
    }
    HEAVY: ClassVar[bool] = False
    """Whether the filters must allow for wild readings."""

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        return {"reading_sd": Parameter(halfnormal(typical.noise), True, 0.3 * typical.noise)}

    def size(self, parameters: Parameters, xp: Any = np) -> Any:
        """The error, as the filters take it."""
        return parameters.get("reading_sd", 0.0)

    def scatter(self, parameters: Parameters, xp: Any = np) -> Any:
        """The typical inspector's."""
        return self.size(parameters, xp)

    def bias_width(self, typical: Sizes) -> float:
        """That of the prior on how far inspectors' biases spread."""
        return typical.noise

    def by_row(self, bias: Any, scatter: Any, readers: np.ndarray, xp: Any) -> tuple[Any, Any]:
        """What to take off each row's reading, and `Inputs.errors`. `readers` has each row's place in the others."""
        return bias[readers], scatter[readers]

    def errors(
        self, parameters: Parameters, shape: tuple[int, ...], rng: np.random.Generator, readers: Any = -1
    ) -> np.ndarray:
        """The parameters may be stacked. `readers` numbers the inspectors along the last axis; -1 is any, at random."""
        if not self.specification.inspectors:
            return self._plain_errors(parameters, shape, rng)
        count = len(self.specification.inspectors)
        chosen = np.where(readers < 0, rng.integers(count, size=shape), readers)
        if len(shape) > 1:  # each set has its own inspectors
            chosen += count * np.arange(shape[0])[:, None, None]
        bias, scatter = (parameters[name].ravel()[chosen] for name in ("inspector_bias", "inspector_sd"))
        return self._recorded(self.measure.sign * bias + scatter * self._scores(shape, rng))

    def quantiles(self, parameters: Parameters) -> np.ndarray:
        """Equally likely errors, at `SHARES`, for compiled code to draw from. The inspectors take turns."""
        if not self.specification.inspectors:
            return self._plain_quantiles(parameters)
        bias, scatter = (np.resize(parameters[name], len(SHARES)) for name in ("inspector_bias", "inspector_sd"))
        return np.sort(self._recorded(self.measure.sign * bias + scatter * self._score_quantiles()))

    def _plain_errors(self, parameters: Parameters, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return self.size(parameters) * self._scores(shape, rng)

    def _plain_quantiles(self, parameters: Parameters) -> np.ndarray:
        return self.size(parameters) * self._score_quantiles()

    def _scores(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Errors of unit scale."""
        return rng.standard_normal(shape)

    def _score_quantiles(self) -> np.ndarray:
        return special.ndtri(SHARES)

    def _recorded(self, errors: np.ndarray) -> np.ndarray:
        """What an inspector's misjudgements do to the reading."""
        return errors
