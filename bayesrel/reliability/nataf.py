"""Random variables as functions of independent standard normal ones: the Nataf transformation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, islice
from typing import Any, cast

import numpy as np
from numpy.polynomial import polynomial
from scipy import special
from scipy.optimize import elementwise

from bayesrel.errors import InputError, first_few, suggestion
from bayesrel.probability.marginal import Marginal
from bayesrel.probability.notation import as_declared
from bayesrel.probability.predictive import Predictive
from bayesrel.report.words import listed

_NODES, _WEIGHTS = special.roots_hermitenorm(48)
_ORDERS = np.arange(1, 25)
_HERMITE = special.eval_hermitenorm(_ORDERS, _NODES[:, None]) / np.sqrt(special.factorial(_ORDERS))
_MOST_PROBLEMS = 10


@dataclass(frozen=True)
class Space:
    """Each law has a mean and a standard deviation for every set of parameters. Points are rows, each with its set.

    A point has a coordinate for each variable, and then one for each parameter of the `hierarchical` variables.
    """

    laws: dict[str, Marginal | Predictive]
    constants: dict[str, float] = field(default_factory=dict)
    linked: list[int] = field(default_factory=list)
    """The places of the correlated variables."""
    factor: np.ndarray = field(default_factory=lambda: np.ones((0, 0)))
    """The Cholesky factor of their normal scores' correlation."""
    hierarchical: list[str] = field(default_factory=list)
    """The fitted variables whose parameters are random variables too. Their own scores are given those parameters."""

    @cached_property
    def places(self) -> dict[str, list[int]]:
        """The coordinates of each variable: its own, and then those of its parameters."""
        places, spare = {name: [place] for place, name in enumerate(self.laws)}, count(len(self.laws))
        for name in self.hierarchical:
            places[name] += islice(spare, cast(Predictive, self.laws[name]).weights.ndim)
        return places

    @cached_property
    def size(self) -> int:
        return sum(map(len, self.places.values()))

    @property
    def sets(self) -> int:
        return next((len(law.mean) for law in self.laws.values() if isinstance(law, Marginal)), 1)

    def scores(self, points: np.ndarray) -> np.ndarray:
        return self._mixed(points, self.factor)

    def slopes(self, by_score: np.ndarray) -> np.ndarray:
        """A gradient with respect to the scores, as one with respect to the points."""
        return self._mixed(by_score, self.factor.T)

    def value(self, name: str, score: np.ndarray, columns: Sequence[np.ndarray] | np.ndarray, sets: Any) -> np.ndarray:
        """One variable at its own score. `columns` has every coordinate, from which any parameters are taken."""
        law = self.laws[name]
        if isinstance(law, Predictive) and name in self.hierarchical:
            return law.given.from_normal(score, law.nodes([columns[place] for place in self.places[name][1:]]))
        return law.from_normal(score, sets)

    def values(self, points: np.ndarray, sets: np.ndarray, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
        """Of every random variable, or of those among `names`."""
        columns, wanted = self.scores(points).T, [name for name in names or self.laws if name in self.laws]
        return {name: self.value(name, columns[self.places[name][0]], columns, sets) for name in wanted}

    def _mixed(self, rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        if not self.linked:
            return rows
        mixed = rows.copy()
        mixed[:, self.linked] = rows[:, self.linked] @ matrix.T
        return mixed


def correlate(
    laws: dict[str, Marginal], constants: dict[str, float], correlations: Sequence[tuple[str, str, float]]
) -> Space:
    """The correlations are those of the values. The scores' differ, by an amount that depends on the distributions.

    The values' correlation is a rising power series in the scores', whose terms come from Hermite expansions.
    """
    pairs = _pairs(laws, correlations)
    correlated = {name for pair in pairs for name in pair}
    names = [name for name in laws if name in correlated]
    if not names:
        return Space(dict(laws), constants)
    expansions, order = np.array([_expansion(laws[name]) for name in names]), {name: i for i, name in enumerate(names)}
    rows, columns = np.array([(order[first], order[second]) for first, second in pairs]).T
    terms, wanted = expansions[rows] * expansions[columns], np.array([value for _, _, value in correlations])
    least, most = terms @ (-1.0) ** _ORDERS, terms.sum(1)
    if not np.all((least < wanted) & (wanted < most)):
        problems = [
            f"correlations[{at + 1}]: {first} and {second} cannot have a correlation of {wanted[at]:g}. A "
            f"{laws[first].distribution} and a {laws[second].distribution} variable with these spreads can reach "
            f"only {least[at]:.3f} to {most[at]:.3f}."
            for at, (first, second) in enumerate(pairs)
            if not least[at] < wanted[at] < most[at]
        ]
        raise InputError(*first_few(problems))

    def excess(correlation: np.ndarray, pair: np.ndarray) -> np.ndarray:
        return correlation * polynomial.polyval(correlation, terms[pair].T, tensor=False) - wanted[pair]

    matrix = np.eye(len(names))
    matrix[rows, columns] = matrix[columns, rows] = elementwise.find_root(
        excess, (-1.0, 1.0), args=(np.arange(len(pairs)),)
    ).x
    sizes, axes = np.linalg.eigh(matrix)
    if sizes[0] < 1e-9:
        guilty = [name for name, share in zip(names, axes[:, 0], strict=True) if abs(share) > 0.05]
        raise InputError(
            f"correlations: those among {listed(guilty)} cannot all hold at once, as their matrix is not positive "
            "definite. Weaken one or check its sign; a pair that is not listed counts as uncorrelated."
        )
    linked = [place for place, name in enumerate(laws) if name in correlated]
    return Space(dict(laws), constants, linked, np.linalg.cholesky(matrix))


def _pairs(laws: dict[str, Marginal], correlations: Sequence[tuple[str, str, float]]) -> list[tuple[str, str]]:
    """As the variables are spelt in `laws`."""
    declared = {
        name: as_declared(name, laws) for name in dict.fromkeys(n for triple in correlations for n in triple[:2])
    }
    pairs, seen = [(declared[first], declared[second]) for first, second, _ in correlations], set()
    problems: list[str] = []
    for number, pair in enumerate(pairs, 1):
        if unknown := [name for name in pair if name not in laws]:
            advice = suggestion(unknown[0], laws) if len(problems) < _MOST_PROBLEMS else ""
            problems.append(f"correlations[{number}]: '{unknown[0]}' is not a random variable. {advice}")
        elif pair[0] == pair[1] or frozenset(pair) in seen:
            problems.append(f"correlations[{number}]: name two different variables, and each pair only once.")
        seen.add(frozenset(pair))
    if problems:
        raise InputError(*first_few(problems, _MOST_PROBLEMS))
    return pairs


def _expansion(law: Marginal) -> np.ndarray:
    terms = (law.from_normal(_NODES, 0) * _WEIGHTS) @ _HERMITE
    return terms / np.linalg.norm(terms)
