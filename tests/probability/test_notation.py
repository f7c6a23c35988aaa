"""Formulas as textbooks write them, and the mistakes that would pass for a safe answer."""

import math

import pytest
from scipy import special

import bayesrel
from bayesrel import InputError, LimitState
from bayesrel.limitstate.links import Links
from bayesrel.limitstate.margins import Margins
from bayesrel.probability.formula import parse
from tests.limitstate.test_reliability import assert_near, assess, of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BLOCK = {"delta": 26, "W": of("normal", 1000, 50), "H": of("normal", 450, 70)}
VARIABLES = BLOCK | {
    "phi": of("normal", 30, 3),
    "small": 5,
    "theta": of("normal", 0.5, 0.05),
    "omega": 20,
    "t": of("normal", 3, 0.1),
    "R": of("lognormal", 200, 30),
    "S": of("normal", 150, 20),
    "u": of("normal", 0, 1),
}


def queries(g, angles=None):
    fit = LimitState(VARIABLES).fit()
    study = fit.study.model_copy(update={"system": "series", "angles": angles})
    margins = Margins.parse(study, g, fit.nataf_at_medians(study), Links([], 0, []), from_python=False)
    return " ".join(margins.formula_warnings)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sind(30) + cosd(60) + tand(45) + cotd(45) + secd(60)", 5),
        ("asind(0.5) + acosd(0.5) + atand(1) + atan2d(1, -1)", 270),
        ("degrees(asin(1) + acos(0) + arctan(1)) + radians(180)", 225 + math.pi),
        ("ln(exp(2)) + log10(1000) + log2(16)", 9),
        ("sinh(1) + 2*cosh(1) + 3*tanh(1)", math.sinh(1) + 2 * math.cosh(1) + 3 * math.tanh(1)),
        ("asinh(1) + 2*acosh(2) + 3*atanh(0.5)", math.asinh(1) + 2 * math.acosh(2) + 3 * math.atanh(0.5)),
        ("erf(0.5) - erfc(0.5)", 2 * math.erf(0.5) - 1),
        ("c′ + 10*σ’v + 100*c", 321),
        ("\u00b5 + ϕ", 9),
        ("c² + (c + 1)³ + c2", 80),
        ("（c＋１）＊２", 8),
    ],
)
def test_textbook_notation(text, value):
    values = {"c'": 1, "σ'v": 2, "c": 3, "\u03bc": 4, "φ": 5, "c2": 7}
    assert parse(text, values)(**values) == pytest.approx(value)


def test_a_name_is_the_same_in_a_function_and_a_correlation():
    variables = {"\u00b5": of("normal", 60, 5), "H": of("normal", 40, 5)}
    summary = assess(lambda μ, H: μ - H, variables, [("\u03bc", "H", 0.5)], method="form").summary
    assert summary["beta"] == pytest.approx(4)


@pytest.mark.parametrize(("g", "angles"), [("W * tand(delta) - H", None), ("W * tan(delta) - H", "degrees")])
def test_a_block_slides_in_degrees(g, angles):
    friction = math.tan(math.radians(26))
    assessment = assess(g, BLOCK, angles=angles)
    assert_near(assessment.summary, special.ndtr((450 - 1000 * friction) / math.hypot(50 * friction, 70)))
    assert assessment.warnings == []


@pytest.mark.parametrize(
    "angle", ["tan(delta)", "tan(2/3*phi)", "tan(45 + phi/2)", "sin(pi/4 + phi/2)", "cos(30)", "sin(delta - phi/2)"]
)
def test_an_angle_plainly_in_degrees_is_refused_unless_radians_are_stated(angle):
    with pytest.raises(InputError, match=r'takes radians.*angles = "degrees"'):
        queries(f"W * {angle} - H")
    assert queries(f"W * {angle} - H", "radians") == ""


@pytest.mark.parametrize(
    ("g", "angles", "query"),
    [
        ("W * tan(small) - H", None, "write tand"),
        ("W * sin(small) - H", None, "write sind"),
        ("2 - u * sin(omega * t)", None, "If radians are meant"),
        ("W * tand(theta) - H", None, "looks like radians"),
        ("W * tan(phi * pi / 180) - H", "degrees", "Leave out the conversion"),
        ("phi - atan(H / W)", None, "write atand"),
        ("R/S", None, "Write R/S - 1"),
        ("(W - 0.3 * H) * tand(phi) / H", None, "safety factor"),
        ("R/W + tand(phi)/tand(20)", None, "safety factor"),
        ("min(R - S, W/H)", None, "holds a ratio"),
        ({"a": "R - S", "b": "W/H"}, None, "g.b looks like"),
    ],
)
def test_doubtful_formulas_are_queried(g, angles, query):
    assert query in queries(g, angles)


@pytest.mark.parametrize(
    "g",
    [
        "W * tan(phi * pi / 180) - H",
        "W * tan(radians(45 + phi/2)) * sin(theta) - H",
        "2 - u * sin(2 * pi * t)",
        "theta - atan(H / W)",
        "R/S - 1",
        "1 - S/R",
        "(W - H)/H",
        "2 * (W - H) / S",
        "ln(W/H)",
        "4 + u/2",
    ],
)
def test_sound_formulas_are_not(g):
    assert queries(g) == ""


def test_a_safety_factor_leads_the_answer(tmp_path):
    (tmp_path / "s.toml").write_text(
        'kind = "limitstate"\ng = "R/S"\n[reliability]\nsamples = 20000\n[variables]\n'
        'R = { distribution = "lognormal", mean = 200, sd = 30 }\n'
        'S = { distribution = "lognormal", mean = 150, sd = 40 }'
    )
    r, s = math.log1p(0.15**2), math.log1p((40 / 150) ** 2)
    exact = special.ndtr(-(math.log(200 / 150) + (s - r) / 2) / math.sqrt(r + s))
    hint = f"Write R/S - 1, whose pf is about {exact:.3f}"
    assert hint in bayesrel.check(tmp_path / "s.toml")[-1]
    assert hint in bayesrel.run(tmp_path / "s.toml", tmp_path / "out", progress=False).summary["answer"][0]
