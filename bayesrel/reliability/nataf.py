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
_MAX_PROBLEMS = 10


@dataclass(frozen=True)
class Nataf:
    """The Nataf transformation (Liu and Der Kiureghian, 1986): xᵢ = Fᵢ⁻¹(Φ(zᵢ)), where z = L·u.

    L is the Cholesky factor of the correlation of z. A point u has one coordinate for each variable, and then one for
    each parameter of the `hierarchical` variables. Each marginal has one set of parameters for each case, and the
    methods take `cases`, the index of each point's case.
    """

    marginals: dict[str, Marginal | Predictive]
    constants: dict[str, float] = field(default_factory=dict)
    correlated: list[int] = field(default_factory=list)
    """The coordinates of the correlated variables."""
    cholesky: np.ndarray = field(default_factory=lambda: np.ones((0, 0)))
    """L, for those coordinates alone."""
    hierarchical: list[str] = field(default_factory=list)
    """The fitted variables whose parameters are random too. The z of such a variable is conditional on them."""

    @cached_property
    def coordinates(self) -> dict[str, list[int]]:
        """For each variable, the index of its own coordinate, followed by those of its parameters."""
        coordinates = {name: [index] for index, name in enumerate(self.marginals)}
        unused = count(len(self.marginals))
        for name in self.hierarchical:
            coordinates[name] += islice(unused, cast(Predictive, self.marginals[name]).weights.ndim)
        return coordinates

    @cached_property
    def dim(self) -> int:
        return sum(map(len, self.coordinates.values()))

    @property
    def case_count(self) -> int:
        return next((len(m.parameters[0]) for m in self.marginals.values() if isinstance(m, Marginal)), 1)

    def to_z(self, points: np.ndarray) -> np.ndarray:
        """z = L·u, for points of shape (point, dim)."""
        return self._multiply(self.cholesky, points)

    def gradient_in_u(self, gradient_in_z: np.ndarray) -> np.ndarray:
        """∇ᵤg = Lᵀ·∇zg, for gradients of shape (point, dim)."""
        return self._multiply(self.cholesky.T, gradient_in_z)

    def sensitivities(self, alpha: np.ndarray) -> np.ndarray:
        """FORM's unit normals α as unit gradients in z, which do not depend on the order of correlated variables."""
        in_z = self._multiply(np.linalg.inv(self.cholesky.T), alpha)
        unit = in_z / np.linalg.norm(in_z, axis=1, keepdims=True)
        return np.where(np.abs(unit) < 1e-12, 0.0, unit)

    def value(self, name: str, z: np.ndarray, columns: Sequence[np.ndarray] | np.ndarray, cases: Any) -> np.ndarray:
        """One variable at `z`. A hierarchical one takes its parameters from `columns`, which has every coordinate."""
        marginal = self.marginals[name]
        if isinstance(marginal, Predictive) and name in self.hierarchical:
            nodes = marginal.nodes([columns[index] for index in self.coordinates[name][1:]])
            return marginal.conditional.from_normal(z, nodes)
        return marginal.from_normal(z, cases)

    def values(self, points: np.ndarray, cases: Any, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
        """The values of every random variable, or of those among `names`, each of shape (point,)."""
        columns, wanted = self.to_z(points).T, [name for name in names or self.marginals if name in self.marginals]
        return {name: self.value(name, columns[self.coordinates[name][0]], columns, cases) for name in wanted}

    def _multiply(self, matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if not self.correlated:
            return rows
        product = rows.copy()
        product[:, self.correlated] = rows[:, self.correlated] @ matrix.T
        return product


def correlate(
    marginals: dict[str, Marginal], constants: dict[str, float], correlations: Sequence[tuple[str, str, float]]
) -> Nataf:
    """Build the transformation that gives the variables these correlations between their values.

    By Mehler's formula, the correlation of two values is ρ = Σₖ aₖ·bₖ·ρ₀ᵏ, where ρ₀ is the correlation of their z, and
    a and b are the normalised coefficients of their Hermite expansions. That rises with ρ₀, and is solved for it.
    """
    pairs = _pairs(marginals, correlations)
    correlated = {name for pair in pairs for name in pair}
    names = [name for name in marginals if name in correlated]
    if not names:
        return Nataf(dict(marginals), constants)
    expansions = np.array([_hermite_coefficients(marginals[name]) for name in names])
    order = {name: index for index, name in enumerate(names)}
    rows, columns = np.array([(order[first], order[second]) for first, second in pairs]).T
    terms, wanted = expansions[rows] * expansions[columns], np.array([value for _, _, value in correlations])
    least, most = terms @ (-1.0) ** _ORDERS, terms.sum(1)
    if not np.all((least < wanted) & (wanted < most)):
        problems = [
            f"correlations[{row + 1}]: {first} and {second} cannot have a correlation of {wanted[row]:g}. A "
            f"{marginals[first].family} and a {marginals[second].family} variable with these spreads can "
            f"reach only {least[row]:.3f} to {most[row]:.3f}."
            for row, (first, second) in enumerate(pairs)
            if not least[row] < wanted[row] < most[row]
        ]
        raise InputError(*first_few(problems))

    def excess(correlation: np.ndarray, pair: np.ndarray) -> np.ndarray:
        return correlation * polynomial.polyval(correlation, terms[pair].T, tensor=False) - wanted[pair]

    matrix = np.eye(len(names))
    matrix[rows, columns] = matrix[columns, rows] = elementwise.find_root(
        excess, (-1.0, 1.0), args=(np.arange(len(pairs)),)
    ).x
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < 1e-9:
        conflicting = [name for name, share in zip(names, eigenvectors[:, 0], strict=True) if abs(share) > 0.05]
        raise InputError(
            f"correlations: those among {listed(conflicting)} cannot all hold at once, as their matrix is not positive "
            "definite. Weaken one or check its sign; a pair that is not listed counts as uncorrelated."
        )
    coordinates = [index for index, name in enumerate(marginals) if name in correlated]
    return Nataf(dict(marginals), constants, coordinates, np.linalg.cholesky(matrix))


def _pairs(marginals: dict[str, Marginal], correlations: Sequence[tuple[str, str, float]]) -> list[tuple[str, str]]:
    """The correlated pairs, with each name spelt as it is in `marginals`."""
    declared = {
        name: as_declared(name, marginals) for name in dict.fromkeys(n for triple in correlations for n in triple[:2])
    }
    pairs, seen = [(declared[first], declared[second]) for first, second, _ in correlations], set()
    problems: list[str] = []
    for number, pair in enumerate(pairs, 1):
        if unknown := [name for name in pair if name not in marginals]:
            advice = suggestion(unknown[0], marginals) if len(problems) < _MAX_PROBLEMS else ""
            problems.append(f"correlations[{number}]: '{unknown[0]}' is not a random variable. {advice}")
        elif pair[0] == pair[1] or frozenset(pair) in seen:
            problems.append(f"correlations[{number}]: name two different variables, and each pair only once.")
        seen.add(frozenset(pair))
    if problems:
        raise InputError(*first_few(problems, _MAX_PROBLEMS))
    return pairs


def _hermite_coefficients(marginal: Marginal) -> np.ndarray:
    terms = (marginal.from_normal(_NODES, 0) * _WEIGHTS) @ _HERMITE
    return terms / np.linalg.norm(terms)
