"""Limit states against brute force and quadrature: `python -m validation.sweeps.limitstate [SEED]`.

The references use SciPy's distributions and nothing of bayesrel. A ratio above 1 is on the unsafe side.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from bayesrel import LimitState
from bayesrel.probability.formula import parse

_SAMPLES = 1_500_000
_OF_STUDENTS = 0.05
"""The most by which an index may differ from that of Student's t."""
_TOLERANCE, _FORM_TOLERANCE = 1.1, 1.35
"""The reference may be this many times `pf`, beyond three standard errors; or FORM's, if that is said to agree."""
_Z = np.linspace(-8, 8, 3201)
_NORMAL = stats.norm.pdf(_Z) / stats.norm.pdf(_Z).sum()
RESISTANCES = "normal", "lognormal", "weibull", "gamma", "beta", "truncated", "uniform"
LOADS = "normal", "lognormal", "gumbel", "frechet", "gamma", "exponential", "loglogistic"


@dataclass(frozen=True)
class Problem:
    g: str | dict[str, str] | Callable[..., np.ndarray]
    fit: Any
    reference: float
    error: float = 0.0
    options: dict[str, Any] = field(default_factory=dict)


def variable(family: str, mean: float, cov: float) -> tuple[dict[str, Any], Any]:
    """As a study states it, and as SciPy has it."""
    sd = cov * mean
    stated = {"distribution": family, "mean": mean, "sd": sd}
    if family == "truncated":
        bounds = {"lower": mean - 2.5 * sd, "upper": mean + sd}
        return stated | bounds | {"distribution": "normal"}, stats.truncnorm(-2.5, 1, mean, sd)
    if family == "beta":
        return stated | {"lower": mean - 3 * sd, "upper": mean + 2 * sd}, stats.beta(3, 2, mean - 3 * sd, 5 * sd)
    shaped = {"lognormal": (stats.lognorm, 0.005, 2), "gamma": (stats.gamma, 0.5, 1e4)}
    shaped |= {"weibull": (stats.weibull_min, 0.5, 200), "frechet": (stats.invweibull, 2.01, 200)}
    shaped |= {"loglogistic": (stats.fisk, 2.01, 200)}
    if family in shaped:
        frozen, low, high = shaped[family]
        shape = optimize.brentq(lambda shape: frozen.std(shape) / frozen.mean(shape) - cov, low, high)
        return stated, frozen(shape, scale=mean / frozen.mean(shape))
    frozen = {"normal": stats.norm, "gumbel": stats.gumbel_r, "uniform": stats.uniform, "exponential": stats.expon}[
        family
    ]
    return stated, frozen(mean - frozen.mean() * sd / frozen.std(), sd / frozen.std())


def _quantiles(frozen: Any) -> np.ndarray:
    return np.where(_Z < 0, frozen.ppf(special.ndtr(_Z)), frozen.isf(special.ndtr(-_Z)))


def _stated(variables: dict[str, Any], correlations: Any = ()) -> Any:
    return LimitState(variables, correlations=correlations).fit(progress=False)


def _tand(angle: np.ndarray) -> np.ndarray:
    return np.tan(angle * np.pi / 180)


# The margin with a limit k; the same less k, in NumPy; and each variable's mean, greatest cov and possible families.
TEXTBOOK: list[tuple[str, Callable[..., np.ndarray], dict[str, tuple[float, float, tuple[str, ...]]]]] = [
    (
        "fy*Z - D - L - k",
        lambda D, L, fy, Z: fy * Z - D - L,
        {"D": (200, 0.15, LOADS), "L": (150, 0.6, LOADS), "fy": (300, 0.12, RESISTANCES), "Z": (3, 0.08, RESISTANCES)},
    ),
    (
        "c'*4 + W*tand(φ') - H - k",
        lambda c, phi, W, H: c * 4 + W * _tand(phi) - H,
        {
            "c'": (15, 0.3, RESISTANCES),
            "φ'": (32, 0.12, RESISTANCES),
            "W": (900, 0.1, RESISTANCES),
            "H": (250, 0.4, LOADS),
        },
    ),
    (
        "-Cc/(1 + e0)*5*log10(1 + q/100) - k",
        lambda Cc, e0, q: -Cc / (1 + e0) * 5 * np.log10(1 + q / 100),
        {"Cc": (0.4, 0.3, LOADS[1:]), "e0": (1.2, 0.15, RESISTANCES), "q": (60, 0.3, LOADS[1:])},
    ),
    (
        "-F/sqrt((1 - (f/fn)^2)^2 + (2*ζ*f/fn)^2) - k",
        lambda F, f, fn, z: -F / np.sqrt((1 - (f / fn) ** 2) ** 2 + (2 * z * f / fn) ** 2),
        {"F": (1, 0.3, LOADS), "f": (2, 0.12, LOADS), "fn": (3, 0.1, RESISTANCES), "ζ": (0.03, 0.25, RESISTANCES)},
    ),
    (
        "cover - 2*sqrt(D*50)*(1 - erf(C/Cs)) - k",
        lambda cover, D, C, Cs: cover - 2 * np.sqrt(D * 50) * (1 - special.erf(C / Cs)),
        {
            "cover": (60, 0.2, RESISTANCES),
            "D": (15, 0.5, ("lognormal", "gamma", "frechet")),
            "C": (0.6, 0.25, RESISTANCES),
            "Cs": (2, 0.4, ("lognormal", "gamma")),
        },
    ),
]


def textbook(rng: np.random.Generator) -> Iterator[Problem]:
    """Any families, with the first two variables correlated. The limit is set where 150 to 15,000 samples fail."""
    for number in range(25):
        text, function, moments = TEXTBOOK[number % len(TEXTBOOK)]
        pairs = {
            name: variable(str(rng.choice(families)), mean, rng.uniform(0.4, 1) * cov)
            for name, (mean, cov, families) in moments.items()
        }
        z, rho = rng.standard_normal((len(pairs), _SAMPLES)), rng.uniform(-0.6, 0.7)
        z[1] = rho * z[0] + np.sqrt(1 - rho**2) * z[1]
        tables = [_quantiles(frozen) for _, frozen in pairs.values()]
        margins = function(*(np.interp(row, _Z, table) for row, table in zip(z, tables, strict=True)))
        failures = round(10 ** rng.uniform(2.2, 4.2))
        variables = {name: stated for name, (stated, _) in pairs.items()}
        variables["k"] = float(np.partition(margins, failures)[failures])
        fit = _stated(variables, [(*list(pairs)[:2], _correlation(*tables[:2], rho))])
        yield Problem(text, fit, failures / _SAMPLES, np.sqrt(failures) / _SAMPLES)


def _correlation(first: np.ndarray, second: np.ndarray, rho: float) -> float:
    """That of two variables with these quantiles, whose normal variates have the correlation `rho`."""
    first, second = (values - _NORMAL @ values for values in (first, second))
    conditional = np.interp(rho * _Z[:, None] + np.sqrt(1 - rho**2) * _Z[::8], _Z, second)
    covariance = _NORMAL @ (first * (conditional @ _NORMAL[::8])) / _NORMAL[::8].sum()
    return float(covariance / np.sqrt((_NORMAL @ first**2) * (_NORMAL @ second**2)))


def _modes(rng: np.random.Generator, chances: np.ndarray) -> tuple[list[str], dict[str, Any]]:
    """Independent margins that fail with these chances, each in a unit of its row."""
    texts, variables = [], {}
    for number, chance in enumerate(chances):
        variables[f"R{number}"], resistance = variable(str(rng.choice(RESISTANCES[1:])), 1, rng.uniform(0.05, 0.2))
        variables[f"S{number}"], load = variable(str(rng.choice(LOADS)), 1, rng.uniform(0.1, 0.5))
        factor = _safety_factor(_quantiles(resistance), load, chance)
        texts.append(f"{10 ** rng.uniform(-3, 3):.3g}*({factor!r}*R{number} - S{number})")
    return texts, variables


def _safety_factor(resistances: np.ndarray, load: Any, chance: float) -> float:
    return optimize.brentq(lambda factor: _NORMAL @ load.sf(factor * resistances) - chance, 0.1, 1e4)


def series(rng: np.random.Generator) -> Iterator[Problem]:
    """Half as systems, and half as one formula."""
    for number in range(16):
        chances = 10 ** (rng.uniform(-7, -3.5) + rng.uniform(-1, 0, rng.choice([2, 4, 8, 14])))
        texts, variables = _modes(rng, chances)
        g = dict(zip("abcdefghijklmn", texts, strict=False)) if number % 2 else f"min({', '.join(texts)})"
        yield Problem(g, _stated(variables), 1 - np.prod(1 - chances), options={"system": "series"})


def opaque(rng: np.random.Generator) -> Iterator[Problem]:
    """The same as one Python function, which cannot be taken apart."""
    for _ in range(10):
        chances = 10 ** (rng.uniform(-7, -3.5) + rng.uniform(-1, 0, rng.choice([2, 4, 8])))
        texts, variables = _modes(rng, chances)
        formula = parse(f"min({', '.join(texts)})", variables)
        yield Problem(formula.__call__, _stated(variables), 1 - np.prod(1 - chances))


def redundant(rng: np.random.Generator) -> Iterator[Problem]:
    """One to four groups in series, each of two or three members in parallel."""
    for _ in range(16):
        groups, members = rng.integers(1, 5), rng.integers(2, 4)
        chances = 10 ** (rng.uniform(-7, -4) / members + rng.uniform(-0.4, 0.4, (groups, members)))
        texts, variables = _modes(rng, chances.ravel())
        parts = [f"max({', '.join(group)})" for group in np.reshape(texts, chances.shape)]
        g = f"min({', '.join(parts)})" if groups > 1 else dict(zip("abc", texts, strict=False))
        yield Problem(g, _stated(variables), 1 - np.prod(1 - chances.prod(1)), options={"system": "parallel"})


def hidden(rng: np.random.Generator) -> Iterator[Problem]:
    """The likelier failure has no gradient leading to it: a load that acts only past a threshold, as in overtopping."""
    for _ in range(12):
        chance = 10 ** rng.uniform(-7, -3.5)
        level, frozen = variable(str(rng.choice(LOADS)), 5, rng.uniform(0.1, 0.3))
        parts = {f"R{part}": variable("normal", 100, 0.1)[0] for part in range(rng.choice([1, 4, 12, 30]))}
        spread, ordinary = 10 * np.sqrt(len(parts)), chance * 10 ** rng.uniform(-1.5, 0)
        mean_margin, crest, gradient = -spread * special.ndtri(ordinary), frozen.isf(chance), 1000 * spread
        g = f"{' + '.join(parts)} - {100 * len(parts) - mean_margin} - {gradient}*max(h - {crest}, 0)"
        tail = np.geomspace(chance, 1e-6 * chance, 4000)
        overtopped = -np.trapezoid(special.ndtr((gradient * (frozen.isf(tail) - crest) - mean_margin) / spread), tail)
        yield Problem(g, _stated(parts | {"h": level}), ordinary * (1 - chance) + overtopped)


def fitted(rng: np.random.Generator) -> Iterator[Problem]:
    """A normal resistance from few tests and a random load, by quadrature; alone, and in series with other modes."""
    for count in 4, 8, 15, 40:
        tests = rng.normal(300, 30, count)
        fit = LimitState({"R": {"distribution": "normal", "file": pd.DataFrame({"R": tests})}}).fit(progress=False)
        centre, spread = tests.mean(), tests.std(ddof=1)
        students = stats.t(count - 1, centre, spread * np.sqrt(1 + 1 / count))
        for chance in 10 ** rng.uniform([-2.5, -3.5, -4.5, -6], [-1.5, -2.5, -3.5, -4.5]):
            load = centre - spread * stats.t.isf(chance, count - 1)
            alone = stats.norm(load, 5).expect(students.cdf, lb=load - 40, ub=load + 40)
            variables = {"S": {"distribution": "normal", "mean": load, "sd": 5}}
            yield Problem("R - S", fit, alone, options={"variables": variables})
        texts, others = _modes(rng, np.full(4, 1e-4))
        g = f"min(R - {centre - 1000 * spread}, {', '.join(texts)})"
        yield Problem(g, fit, 1 - (1 - 1e-4) ** 4 * students.sf(centre - 1000 * spread), options={"variables": others})


def few_tests(rng: np.random.Generator) -> pd.DataFrame:
    """The index against Student's, for tests, for a model factor, and for one with a site for each record."""
    factor, rows = {"measured": "x", "calculated": "calculated"}, []
    records = {"tests": {}, "model factor": factor, "by site": factor | {"site": "site"}}
    for count, family, (kind, keys) in product([3, 4, 5, 8, 15, 30], ["normal", "lognormal"], records.items()):
        scaled, back = rng.normal(1, rng.uniform(0.03, 0.15), count), np.exp if family == "lognormal" else np.array
        table = pd.DataFrame({"x": back(scaled), "calculated": 1, "site": range(count)})
        variables = {"x": {"distribution": family, "file": table, **keys}}
        fit = LimitState(variables, sampling={"draws": 100}).fit(progress=False)
        students = stats.t(count - 1, scaled.mean(), scaled.std(ddof=1) * np.sqrt(1 + 1 / count))
        for beta, side in zip([2.3, 3.8, 5.0], rng.choice([-1, 1], 3), strict=True):
            limit = float(back(students.ppf(special.ndtr(side * beta))))
            found = fit.assess(f"{side} * (limit - x)", variables={"limit": limit}, progress=False)
            rows.append((kind, family, found.summary["beta_generalised"] - beta, bool(found.failures)))
    table = pd.DataFrame(rows, columns=["Records", "Family", "error", "failed"]).groupby(["Records", "Family"])
    return table.agg(Cases=("error", "size"), Failed=("failed", "sum"), Least=("error", "min"), Most=("error", "max"))


KINDS = textbook, series, redundant, hidden, fitted, opaque


def judge(problem: Problem) -> dict[str, Any]:
    assessment = problem.fit.assess(problem.g, progress=False, **problem.options)
    summary = assessment.summary
    pf, pf_form = (value["mean"] if isinstance(value, dict) else value for value in (summary["pf"], summary["pf_form"]))
    least = problem.reference - 3 * problem.error
    unsafe = least > _TOLERANCE * pf + 3 * summary["pf_mc_error"]
    unsafe |= bool(summary["form_agrees"]) and least > _FORM_TOLERANCE * pf_form + 3 * summary["pf_mc_error"]
    flagged = bool(assessment.failures)
    return {"ratio": problem.reference / max(pf, 1e-300), "flagged": flagged, "unsafe": unsafe and not flagged}


def main(seed: int = 0) -> bool:
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for place, kind in enumerate(KINDS):
            cases = pd.DataFrame(map(judge, kind(np.random.default_rng([seed, place]))))
            ratios = cases["ratio"][~cases["flagged"]]
            counts = {"Cases": len(cases), "Flagged": cases["flagged"].sum(), "Unsafe": cases["unsafe"].sum()}
            rows.append({"Kind": kind.__name__, **counts, "Least ratio": ratios.min(), "Greatest": ratios.max()})
        few = few_tests(np.random.default_rng([seed, len(KINDS)]))
    table = pd.DataFrame(rows)
    print("The reference over pf, where the run was not flagged", table.round(2).to_string(index=False), sep="\n")
    print("The index less Student's, with 3 to 30 records", few.round(3).to_string(), sep="\n")
    is_students = few[["Least", "Most"]].abs().max(axis=None) <= _OF_STUDENTS and not few["Failed"].any()
    return is_students and not table[["Unsafe", "Flagged"]].any(axis=None)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
