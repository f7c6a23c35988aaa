"""Margins that are Python functions, whether written for arrays or for floats."""

import math
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from bayesrel import InputError, LimitState
from tests.limitstate.test_reliability import assert_near, assess, of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
VARIABLES = {"R": of("normal", 20, 3), "S": of("lognormal", 100, 30), "k": 2}


def quickly(g, variables=VARIABLES, **options):
    return assess(g, variables, samples=8000, **options)


def with_a_solver(R, S):
    assert type(R) is type(S) is float
    return R - optimize.brentq(lambda x: x * x - S, 0, 1000, xtol=1e-13)


def in_place(R, S):
    R -= S**0.5
    return R


def all_or_nothing(R, S):
    """Nothing shows that it mixes points until one of them is far in the tail."""
    return 0 * R - 1 if np.any(S > 900) else R - np.sqrt(S)


@pytest.mark.parametrize(
    ("scalar", "twin"),
    [
        (lambda R, S: R - math.sqrt(S) if R > 0 else -1.0, lambda R, S: np.where(R > 0, R - np.sqrt(S), -1)),
        (lambda R, S, k: R - max(S**0.5, k), "R - max(sqrt(S), k)"),
        (lambda R, S: np.min([R - S**0.5, 250 - S]), lambda R, S: np.minimum(R - S**0.5, 250 - S)),
        (lambda R, S: R - np.max([S**0.5, S / 15]), lambda R, S: R - np.maximum(S**0.5, S / 15)),
        (lambda R, S: R / max(S**0.5 - 9, 0) - 3, lambda R, S: R / np.maximum(S**0.5 - 9, 0) - 3),
        (lambda R, S: math.log(R - 2) - math.log(S) / 2, "ln(R - 2) - ln(S) / 2"),
        (lambda R, S: float(R - 2) ** 0.5 - S**0.25, "(R - 2)^0.5 - S^0.25"),
        (with_a_solver, "R - sqrt(S)"),
        (in_place, "R - sqrt(S)"),
        (all_or_nothing, "R - sqrt(S)"),
    ],
)
def test_a_function_of_floats_gives_the_answer_of_its_vectorised_twin(scalar, twin):
    ours, theirs = quickly(scalar).summary, quickly(twin).summary
    assert ours["beta"] == pytest.approx(theirs["beta"], abs=1e-4)
    assert ours["pf"] == pytest.approx(theirs["pf"], abs=3 * theirs["pf_mc_error"])
    assert theirs["pf_mc_error"] < 0.05 * theirs["pf"]


def test_a_function_that_mixes_the_points_of_an_array_is_named():
    assert "g gives a point a different margin in an array" in quickly(lambda R, S: R - np.mean(S) / 10).warnings[-1]
    assert "different margin" not in str(quickly(lambda R, S: R - max(S, 0) / 10).warnings)


def test_a_vectorised_function_is_given_only_arrays():
    sizes = []

    def g(R, S):
        sizes.append(len(R))
        return (R - np.sqrt(S)).astype(np.float32)

    quickly(g)
    assert len(sizes) < sum(sizes) / 10


def test_a_function_of_floats_stays_on_the_calling_thread_and_is_counted():
    threads = []

    def g(R, S):
        margin = R - math.sqrt(S)
        threads.append(threading.get_ident())
        return margin

    assert quickly(g).summary["evaluations"] == len(threads)
    assert set(threads) == {threading.get_ident()}


def test_a_component_that_changes_its_arguments_does_not_disturb_the_next():
    ours = quickly({"a": in_place, "b": lambda R: max(R, 0) - 11}, system="series").summary
    theirs = quickly({"a": "R - sqrt(S)", "b": "R - 11"}, system="series").summary
    assert ours["pf"] == pytest.approx(theirs["pf"], abs=4 * theirs["pf_mc_error"])


def test_a_function_that_only_says_whether_it_fails():
    assert_near(quickly(lambda R: -1 if R < 11 else 1).summary, special.ndtr(-3))


def test_a_function_of_floats_over_time():
    variables = {"R": of("normal", 20, 3), "S": of("gumbel", 8, 1) | {"renewed": True}}
    scalar, twin = (
        quickly(g, variables, time={"horizon": 2}).by_year
        for g in (lambda R, S, t: R * math.exp(-t / 10) - S, "R * exp(-t / 10) - S")
    )
    pd.testing.assert_frame_equal(scalar, twin)


def test_a_function_of_floats_with_a_fitted_variable():
    tests = {"distribution": "normal", "file": pd.DataFrame({"R": [19, 21, 18, 22, 20.5, 17, 23, 20]})}
    fit = LimitState({"R": tests, "S": VARIABLES["S"]}, sampling={"draws": 25}).fit(progress=False)
    scalar, twin = (fit.assess(g, samples=4000, progress=False) for g in (lambda R, S: R - math.sqrt(S), "R - sqrt(S)"))
    assert scalar.summary["pf"] == pytest.approx(twin.summary["pf"])


def diverges_in_the_tail(R, S):
    if R < 8:
        raise ValueError("the solver diverged")
    return R - math.sqrt(S)


@pytest.mark.parametrize(
    ("g", "error", "message"),
    [
        (diverges_in_the_tail, ValueError, r"the solver diverged\ng raised this when called with R=.*, S="),
        (lambda R: R - {}["load"], KeyError, "g raised this when called with R="),
        (lambda R: R - 1 / 0, ZeroDivisionError, "g raised this"),
        (lambda R: R.reshape(-1) - {}["load"], AttributeError, "Given arrays, it failed too, with KeyError: 'load'"),
        (lambda R, S: R - S.max(), AttributeError, "one point changed the margin of another"),
        (lambda R: math.sqrt(R - 20), InputError, "cannot be computed at R = "),
        (lambda R: None, InputError, "g returned None for one point"),
        (lambda R: R > 11, InputError, "the margin itself"),
        (lambda R, S: [R, S], InputError, "one number for each point"),
        (lambda R: 5.0, InputError, "must depend on a random variable"),
        (lambda k: k - 1, InputError, "must depend on a random variable"),
    ],
)
def test_what_is_wrong_with_a_function_is_raised_clearly(g, error, message):
    with pytest.raises(error, match=message):
        quickly(g)


@pytest.mark.parametrize("g", ["", {"a": "R - 9", "b": "S"}, "tan(R) - 1"])
def test_errors_speak_of_arguments_and_not_of_a_study(g):
    with pytest.raises(InputError, match="to the arguments of assess") as raised:
        quickly(g)
    assert "study" not in str(raised.value)
