"""One layer's strength as a random field, conditioned on its tests.

The normal scores have the correlation exp(−|Δx|/ℓx − |Δy|/ℓy). That is a product of two Markov chains, so on a grid
they are drawn exactly without factorising anything, and every sample can have its own draw of the parameters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayesrel.errors import InputError
from bayesrel.inference.censoring import correlated
from bayesrel.inference.censoring.records import completed, sides_of
from bayesrel.inference.priors import Parameter, Prior, halfnormal, lognormal, normal
from bayesrel.report.words import Meaning
from bayesrel.slope.jit import compiled
from bayesrel.slope.settings import PROPERTIES, Layer

MEANINGS = {
    "mean": Meaning("Mean", "{strength}", "At the layer's mid-height"),
    "trend": Meaning("Gain with depth", "{strength} per m"),
    "sd": Meaning("Standard deviation", "{strength}", "At a point"),
    "test_sd": Meaning("Error of one test", "{error}", "A standard deviation"),
    "length_x": Meaning("Horizontal correlation length", "m"),
    "length_y": Meaning("Vertical correlation length", "m"),
    "correlation": Meaning("Correlation", "", "Between cohesion and friction"),
}
_TYPICAL_COV = {"cohesion": 0.25, "friction": 0.12}
_ERROR_SHARE, _LEAST_SCATTER, _ENOUGH_FOR_TREND = 0.3, 1e-4, 6
_NODES_IN_LENGTH, _MOST_NODES = 8, 150
JITTER = 1e-8
type Values = dict[str, Any]
"""One set of parameters, by names such as `mean[clay.cohesion]`."""


@dataclass(frozen=True, eq=False)
class Field:
    name: str
    layer: Layer
    box: np.ndarray
    """The least and greatest x, and level, of the layer."""
    tests: pd.DataFrame

    @cached_property
    def random(self) -> list[str]:
        return [name for name in PROPERTIES if getattr(self.layer, name).random]

    @cached_property
    def mid_height(self) -> float:
        return self.box[1].mean()

    @property
    def has_trend(self) -> bool:
        """Whether its mean may change with depth."""
        return bool(len(self.tests) or self.layer.cohesion.trend or self.layer.friction.trend)

    @cached_property
    def results(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each test's place in `random`, its x and level, and its value or that value's logarithm."""
        kinds = self.tests["property"].map(self.random.index).to_numpy(int)
        values = self.tests["value"].to_numpy(copy=True)
        logged = np.array([self.is_lognormal(name) for name in self.random], bool)[kinds]
        values[logged] = np.log(values[logged])
        return kinds, self.tests["x"].to_numpy(), self.tests["level"].to_numpy(), values

    @cached_property
    def sides(self) -> np.ndarray:
        return sides_of(self.tests)

    def tests_of(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The values of one strength, and the sides of those that are limits."""
        own = (self.tests["property"] == name).to_numpy()
        return self.tests["value"].to_numpy()[own], self.sides[own]

    def parameters(self) -> dict[str, Parameter]:
        """What is stated is fixed. What is not is fitted, if there are tests of it; or else left out."""
        parameters, layer = {}, self.layer

        def add(key: str, stated: float | None, default: Prior | None, positive: bool = True) -> None:
            if prior := default if stated is None else Prior(distribution="fixed", value=stated):
                parameters[key] = Parameter(prior, positive)

        for name in self.random:
            given = getattr(layer, name)
            values = completed(*self.tests_of(name), positive=self.is_lognormal(name))
            label = f"[{self.name}.{name}]"
            sd, tested = given.sd or (given.cov and given.cov * given.mean), len(values) > 0
            if not tested and None in (given.mean, sd):
                raise InputError(f"{self.name} has no tests of its {name}, so state that strength's mean and sd.")
            typical = max(given.mean or values.mean() if tested else 0, 1.0)
            priors = _default_priors(name, self.is_lognormal(name), typical, self._scatter(name, values))
            add(f"mean{label}", given.mean, priors["mean"])
            add(
                f"trend{label}",
                given.trend,
                normal(0, typical / max(2 * np.ptp(self.box[1]), 10)) if tested else None,
                False,
            )
            add(f"sd{label}", sd, priors["sd"])
            add(f"test_sd{label}", given.test_sd, priors["test_sd"] if tested else None)
        lengths = layer.cohesion.correlation_lengths or layer.friction.correlation_lengths or (None, None)
        for axis, stated, usual in zip("xy", lengths, (20, 1), strict=True):
            add(f"length_{axis}[{self.name}]", stated, lognormal(usual, 1) if len(self.tests) else None)
        free = Prior(distribution="uniform", lower=-0.95, upper=0.95) if self.tests["property"].nunique() == 2 else None
        add(f"correlation[{self.name}]", layer.correlation if len(self.random) == 2 else None, free, False)
        return parameters

    def _scatter(self, name: str, values: np.ndarray) -> float:
        """The tests' coefficient of variation, about their trend if there are enough to show one; or zero."""
        if len(values) < 3 or not np.ptp(values):
            return 0.0
        scaled = np.log(values) if self.is_lognormal(name) else values / values.mean()
        level = self.tests["level"].to_numpy()[self.tests["property"] == name]
        if len(values) >= _ENOUGH_FOR_TREND and getattr(self.layer, name).trend != 0 and np.ptp(level):
            scaled = scaled - np.polyval(np.polyfit(level - level.mean(), scaled, 1), level - level.mean())
        return max(float(scaled.std(ddof=1)), _LEAST_SCATTER)

    def mean(self, name: str, p: Values, level: Any, xp: Any = np) -> Any:
        """A falling trend stops at a twentieth of the mean."""
        given, label = getattr(self.layer, name), f"[{self.name}.{name}]"
        mean, trend = p.get(f"mean{label}", given.mean), p.get(f"trend{label}", given.trend or 0)
        return xp.maximum(mean + trend * (self.mid_height - level), mean / 20)

    def normal_scale(self, name: str, p: Values, level: Any, xp: Any = np) -> tuple[Any, Any]:
        """The mean and standard deviation of a random strength, or of its logarithm."""
        mean, sd = self.mean(name, p, level, xp), p[f"sd[{self.name}.{name}]"]
        if not self.is_lognormal(name):
            return mean, sd
        variance = xp.log1p((sd / p[f"mean[{self.name}.{name}]"]) ** 2)
        return xp.log(mean) - variance / 2, xp.sqrt(variance)

    def value(self, name: str, p: Values, level: np.ndarray, score: np.ndarray) -> np.ndarray:
        centre, spread = self.normal_scale(name, p, level)
        return np.exp(centre + spread * score) if self.is_lognormal(name) else centre + spread * score

    def against_tests(self, p: Values, xp: Any = np) -> tuple[Any, Any, Any]:
        """By test: its departure from the mean, the field's standard deviation, and its own, on the normal scale."""
        kinds, _, level, values = self.results
        parts = []
        for kind, name in enumerate(self.random):
            centre, spread = self.normal_scale(name, p, level, xp)
            parts.append(
                [
                    (kinds == kind) * part
                    for part in (values - centre, spread, p.get(f"test_sd[{self.name}.{name}]", 0.0))
                ]
            )
        departure, spread, error = (sum(part[1:], part[0]) for part in zip(*parts, strict=True))
        return departure, spread, error

    def lengths(self, p: Values) -> list[Any]:
        return [p.get(f"length_{axis}[{self.name}]", np.inf) for axis in "xy"]

    def correlation(self, p: Values) -> Any:
        return p.get(f"correlation[{self.name}]", 0.0)

    def is_lognormal(self, name: str) -> bool:
        return getattr(self.layer, name).distribution == "lognormal"


def _default_priors(name: str, is_lognormal: bool, typical: float, scatter: float) -> dict[str, Prior]:
    """Where tests show a scatter, these act as the reference prior 1/sd does, and the predictive is Student's.

    That of sd is nearly flat in its logarithm, from the tests' scatter up to spreads at which any slope fails. The
    tests' error is held to a small share of their scatter, or it could explain all of it and leave the soil uniform.
    """
    usual, unit = _TYPICAL_COV[name], 1 if is_lognormal else typical
    if not scatter:
        sd = lognormal(usual * typical, 1)
        return {"mean": lognormal(typical, 0.5), "sd": sd, "test_sd": halfnormal(_ERROR_SHARE * usual * unit)}
    ruinous = 0.5 if is_lognormal else 1.5
    return {
        "mean": lognormal(typical, 1) if is_lognormal else normal(typical, 2 * typical),
        "sd": lognormal(typical * np.sqrt(scatter * ruinous), 2.5 + abs(np.log(ruinous / scatter)) / 2),
        "test_sd": halfnormal(_ERROR_SHARE * min(scatter, 2 * usual) * unit),
    }


class Grid:
    """Nodes close enough for a field's typical correlation lengths, and one at every test."""

    def __init__(self, field: Field, typical: Values) -> None:
        self.field, (self.kinds, *places, _) = field, field.results
        counts = np.ceil(_NODES_IN_LENGTH * np.ptp(field.box, axis=1) / field.lengths(typical)).clip(max=_MOST_NODES)
        self.axes = [
            np.union1d(np.linspace(ends[0], ends[1], int(count) + 1), tested)
            for ends, count, tested in zip(field.box, counts, places, strict=True)
        ]
        self.spacings = np.where(counts, np.ptp(field.box, axis=1) / counts.clip(1), np.inf)
        self.tested = [np.searchsorted(axis, tested) for axis, tested in zip(self.axes, places, strict=True)]
        self.shape = len(field.random), *map(len, self.axes)
        self.size = int(np.prod(self.shape)) + len(self.kinds)
        self.size += correlated.NOISE_PER_LIMIT * int(np.count_nonzero(field.sides))

    def nodes(self, x: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The nearest to each point, as a place in the flattened grid."""
        across, up = (
            np.searchsorted((axis[1:] + axis[:-1]) / 2, at) for axis, at in zip(self.axes, (x, level), strict=True)
        )
        return across * self.shape[2] + up

    def scores(self, noise: np.ndarray, p: Values) -> np.ndarray:
        """From rows of independent standard normal values, to normal scores by row, property and node."""
        field, count = self.field, int(np.prod(self.shape))
        if self.size == 1:
            return noise[:, None]
        lengths, rho = field.lengths(p), field.correlation(p)
        steps = (np.exp(-np.diff(axis) / length) for axis, length in zip(self.axes, lengths, strict=True))
        scores = _markov(noise[:, :count].reshape(-1, *self.shape[1:]).copy(), *steps).reshape(-1, *self.shape)
        if rho:
            scores[:, 1] = rho * scores[:, 0] + np.sqrt(1 - rho**2) * scores[:, 1]
        if len(self.kinds):  # add the kriged difference between the real tests and simulated ones
            (departure, spread, error), (i, j) = field.against_tests(p), self.tested
            across, up = (
                np.exp(-np.abs(axis - axis[tested, None]) / length)
                for axis, tested, length in zip(self.axes, self.tested, lengths, strict=True)
            )
            between = np.where(np.arange(self.shape[0])[:, None] == self.kinds, 1, rho)
            covariance = between[self.kinds] * across[:, i] * up[:, j] + np.diag((error / spread) ** 2 + JITTER)
            of_tests, of_limits = np.split(noise[:, count:], [len(self.kinds)], axis=1)
            if field.sides.any():
                departure = spread * correlated.draw(departure / spread, field.sides, covariance, of_limits)
            misses = (departure - error * of_tests) / spread - scores[:, self.kinds, i, j]
            weights = linalg.cho_solve(
                linalg.cho_factor(covariance, check_finite=False), misses.T, check_finite=False
            ).T
            scores += (across.T * (weights[:, None] * between)[:, :, None]) @ up
        return scores.reshape(*scores.shape[:2], -1)


@compiled
def _markov(noise: np.ndarray, across: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Correlate grids of noise in place, by first-order autoregression each way, with these correlations of a step."""
    fresh_across, fresh_up = np.sqrt(1 - across**2), np.sqrt(1 - up**2)
    for grid in noise:
        for j in range(len(up)):
            for i in range(len(grid)):
                grid[i, j + 1] = up[j] * grid[i, j] + fresh_up[j] * grid[i, j + 1]
        for i in range(len(across)):
            for j in range(grid.shape[1]):
                grid[i + 1, j] = across[i] * grid[i, j] + fresh_across[i] * grid[i + 1, j]
    return noise
