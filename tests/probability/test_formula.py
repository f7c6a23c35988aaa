"""Formulas are arithmetic and nothing else."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesrel import InputError
from bayesrel.probability.formula import parse

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
VALUES = {"x": 1.5, "lambda": 0.25, "φ": -2.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x - 2 * lambda / φ", 1.75),
        ("-x**2 + 2^3^2", 509.75),
        ("min(x, φ, 0) + max(x, 1e1) * abs(φ)", 18),
        (
            "sqrt(x) * exp(φ) - log(x) + sin(pi / 6) * cos(0) - tan(x)",
            1.5**0.5 / math.e**2 - math.log(1.5) + 0.5 - math.tan(1.5),
        ),
        ("x − 2 × φ\n + .5", 6),
        (" + ".join(["x"] * 900), 1350),
    ],
    ids=range(6),
)
def test_arithmetic(text, value):
    assert parse(text, VALUES)(**VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "is not arithmetic"),
        ("x.real", "'.', at character 2"),
        ("x[0]", "is not arithmetic"),
        ("x < 1", "fails at or below zero"),
        ("open(x)", "'open' is not a known function"),
        ("x if x else 1", "not a complete formula"),
        ("x // 2", "not a complete formula"),
        ("max(*x, 1)", "not a complete formula"),
        ("2 x", "between every two factors"),
        ("x(1 + x)", r"write \* between x"),
        ("1,5 * x", "decimals with a point"),
        ("sqrt(x, x)", "one argument, not 2"),
        ("lamda - x", "Did you mean 'lambda'"),
        ("1e999 - x", "too large"),
        ("(" * 60 + "x" + ")" * 60, "50 deep"),
        ("-" * 9000 + "x", "nested too deeply"),
        ("x + " * 3000 + "x", "10,000 characters"),
    ],
    ids=range(17),
)
def test_anything_else_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text, VALUES)


def test_a_tower_of_powers_overflows_at_once():
    with np.errstate(over="ignore"):
        assert parse("9**9**9**9 - x", VALUES)(x=1) == np.inf


def _combine(parts):
    signs = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
    binary = st.tuples(st.sampled_from(list(signs)), parts, parts).map(
        lambda t: (f"({t[1][0]}) {t[0]} ({t[2][0]})", signs[t[0]](t[1][1], t[2][1]))
    )
    unary = st.tuples(st.sampled_from(["abs", "sqrt", "exp", "log", "sin"]), parts).map(
        lambda t: (f"{t[0]}({t[1][0]})", getattr(np, t[0])(t[1][1]))
    )
    return (
        binary
        | unary
        | st.tuples(parts, parts).map(lambda t: (f"min({t[0][0]},{t[1][0]})", np.minimum(t[0][1], t[1][1])))
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@seeded
@given(st.recursive(st.sampled_from(list(VALUES.items())) | st.floats(0, 1e6).map(lambda v: (repr(v), v)), _combine))
def test_any_tree_of_arithmetic_has_the_value_it_was_built_with(tree):
    assert parse(tree[0], VALUES)(**VALUES) == pytest.approx(tree[1], nan_ok=True)


@seeded
@given(st.text() | st.lists(st.sampled_from([*VALUES, *"()+-*/,.^ 1e_'[:=", "min", "sqrt", "**", "not"])).map("".join))
def test_any_text_is_either_refused_or_gives_a_number(text):
    with contextlib.suppress(InputError), np.errstate(all="ignore"):
        assert isinstance(parse(text, VALUES)(**VALUES), float)
