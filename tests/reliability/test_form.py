"""The Nataf transformation, failure modes and FORM, against closed forms."""

import itertools

import numpy as np
import pytest

from bayesrel import InputError
from bayesrel.probability.marginal import Marginal
from bayesrel.reliability.form import FORM
from bayesrel.reliability.margin import Margin
from bayesrel.reliability.nataf import Nataf, correlate


def test_form_takes_a_plain_function_with_no_gradient():
    nearest, distinct = FORM(lambda u, _: 3 - u[:, 0] * u[:, 1], 3).solve()
    assert nearest.beta == pytest.approx([np.sqrt(6)])
    assert np.sort(distinct, axis=0) == pytest.approx(np.outer([-1, 1], [3**0.5, 3**0.5, 0]), abs=1e-3)


def test_form_solves_many_planes_at_once():
    beta = np.linspace(-2, 6, 30)
    found = FORM(lambda u, cases: beta[cases] - u @ [0.6, -0.8], 2).search(np.zeros((1, 2)), np.arange(30))
    assert found.beta == pytest.approx(beta)
    assert found.alpha == pytest.approx(np.tile([0.6, -0.8], (30, 1)))


def test_the_values_have_the_stated_correlation():
    marginals = {name: Marginal(name, np.array([10.0]), np.array([6.0])) for name in ("gumbel", "weibull", "uniform")}
    nataf, cases = (
        correlate(marginals, {}, [("gumbel", "weibull", -0.6), ("uniform", "gumbel", 0.7)]),
        np.zeros(400_000, int),
    )
    values = nataf.values(np.random.default_rng(0).standard_normal((len(cases), 3)), cases)
    assert np.corrcoef(list(values.values()))[np.triu_indices(3, 1)] == pytest.approx([-0.6, 0.7, 0], abs=0.006)


def test_thousands_of_correlations_are_solved_together():
    marginals = {f"x{place}": Marginal("lognormal", np.ones(1), np.full(1, 0.5)) for place in range(150)}
    nataf = correlate(marginals, {}, [(first, second, 0.3) for first, second in itertools.combinations(marginals, 2)])
    expected = np.log1p(0.3 * 0.25) / np.log1p(0.25)
    assert (nataf.cholesky @ nataf.cholesky.T)[np.triu_indices(150, 1)] == pytest.approx(expected)
    with pytest.raises(InputError, match="and 140 more like these"):
        correlate(marginals, {}, [(name, f"y{name}", 0.1) for name in marginals])


def test_each_case_gets_its_own_nearest_point():
    mean = np.linspace(-1, 1, 50)
    nataf = Nataf({"x": Marginal("normal", mean, np.ones(50))})
    assert Margin.of("9 - x**2", nataf).form.solve_cases(50).beta == pytest.approx(3 - np.abs(mean), abs=1e-5)


@pytest.mark.parametrize(
    ("g", "count"),
    [
        ("min(3 - x, 2 - y, 4 - z)", 3),
        ("3 - max(x, y) - abs(z)", 4),
        ("max(1 - x, min(2 - y, 2 + z))", 2),
        ("max(2 - x, 2 - y)", 0),
        ("abs(x - 2) - 0.1", 0),
    ],
)
def test_the_modes_together_are_the_margin(g, count):
    margin = Margin.of(g, Nataf({name: Marginal("normal", np.zeros(1), np.ones(1)) for name in "xyz"}))
    parts, points, cases = margin.modes, np.random.default_rng(0).normal(0, 2, (500, 3)), np.zeros(500, int)
    assert len(parts) == count
    assert np.min([part(points, cases) for part in parts or [margin]], axis=0) == pytest.approx(margin(points, cases))
