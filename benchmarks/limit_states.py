"""otbenchmark's 26 problems; FORM over a posterior against a loop over OpenTURNS; and a model factor on real clays."""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot
import pandas as pd

import bayesrel
from bayesrel.inference.variables.records import of_variable
from bayesrel.probability.marginal import Marginal
from bayesrel.reliability.margin import Margin
from bayesrel.reliability.nataf import Nataf
from benchmarks.protocols import field_data

EXACT = {"RP107": 2.867e-7, "RP111": 8.035e-7, "RP54": 9.906e-4}
"""Where otbenchmark's own reference is slightly off."""
_FAMILIES = {
    "Normal": "normal",
    "LogNormal": "lognormal",
    "Gumbel": "gumbel",
    "Uniform": "uniform",
    "Exponential": "weibull",
}
_PIECEWISE = {  # OpenTURNS cannot parse otbenchmark's text for these
    "RP77": lambda x0, x1, x2: np.where(x2 <= 5, x0 - x1 - x2, x2 - x1),
    "RP110": lambda x0, x1: np.minimum(
        np.where(x0 <= 3.5, 0.85 - 0.1 * x0, 4 - x0), np.where(x1 <= 2, 2.3 - x1, 0.5 - 0.1 * x1)
    ),
}


def problems() -> list[Any]:
    ot.ComposedDistribution = ot.JointDistribution  # otbenchmark uses the older name
    ot.Log.Show(ot.Log.NONE)
    import otbenchmark

    return otbenchmark.ReliabilityBenchmarkProblemList()


def solve(problem: Any, seed: int = 0) -> tuple[Any, float]:
    """The assessment with default settings, and the reference probability."""
    event = problem.getEvent()
    joint, function, variables = event.getAntecedent().getDistribution(), event.getFunction(), {}
    for index in range(joint.getDimension()):
        marginal = joint.getMarginal(index)
        family = next(_FAMILIES[name] for name in sorted(_FAMILIES, key=len, reverse=True) if name in str(marginal))
        variables[f"x{index}"] = {
            "distribution": family,
            "mean": marginal.getMean()[0],
            "sd": marginal.getStandardDeviation()[0],
        }

    def g(**values: np.ndarray) -> np.ndarray:
        if problem.getName() in _PIECEWISE:
            return _PIECEWISE[problem.getName()](**values)
        return np.asarray(function(np.column_stack(list(values.values()))))[:, 0] - event.getThreshold()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = bayesrel.LimitState(variables).fit(progress=False).assess(g, seed=seed, progress=False)
    return found, EXACT.get(problem.getName(), problem.getProbability())


def accuracy(seeds: int = 2) -> None:
    worst, disagreements = [], 0
    for problem in problems():
        began, runs = time.perf_counter(), [solve(problem, seed) for seed in range(seeds)]
        errors, summary = [found.summary["pf"] / exact - 1 for found, exact in runs], runs[0][0].summary
        worst.append(max(map(abs, errors)))
        disagreements += not summary["form_agrees"]
        print(
            f"{problem.getName():26} errors {' '.join(f'{error:+.1%}' for error in errors)}, by {summary['method']} in "
            f"{(time.perf_counter() - began) / seeds:.1f} s; β {summary['beta']}, borne out {summary['form_agrees']}",
            *(failure for found, _ in runs for failure in found.failures),
        )
    print(f"Within 15 % for every seed: {sum(error < 0.15 for error in worst)} of {len(worst)}; worst {max(worst):.1%}")
    print(f"FORM alone was flagged on {disagreements}")


def openturns_form(text: str, marginals: dict[str, Any], copula: Any = None) -> Any:
    joint = ot.JointDistribution(list(marginals.values()), copula or ot.IndependentCopula(len(marginals)))
    output = ot.CompositeRandomVector(ot.SymbolicFunction(list(marginals), [text]), ot.RandomVector(joint))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(joint.getMean())
    analysis = ot.FORM(solver, ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0))
    analysis.run()
    return analysis.getResult()


def speed(draws: int = 4000) -> None:
    """The draws are simulated. Ours include the search for other design points; OpenTURNS starts once, at the mean."""
    rng, text = np.random.default_rng(0), "R - N * S"
    moments = {
        name: (mean * rng.lognormal(0, 0.03, draws), sd * rng.lognormal(0, 0.15, draws))
        for name, mean, sd in (("R", 300, 30), ("N", 1, 0.1), ("S", 150, 40))
    }
    began = time.perf_counter()
    marginals = {
        "R": Marginal("lognormal", *moments["R"]),
        "N": Marginal("normal", *moments["N"]),
        "S": Marginal("gumbel", *moments["S"]),
    }
    ours = Margin.of(text, Nataf(marginals)).form.solve_cases(draws).beta
    middle, theirs = time.perf_counter(), []
    for r, n, s in zip(*(np.column_stack(pair) for pair in moments.values()), strict=True):
        peers = {
            "R": ot.LogNormalMuSigma(*r).getDistribution(),
            "N": ot.Normal(*n),
            "S": ot.GumbelMuSigma(*s).getDistribution(),
        }
        theirs.append(openturns_form(text, peers).getHasoferReliabilityIndex())
    our_time, loop = middle - began, time.perf_counter() - middle
    print(f"FORM over {draws:,} draws: {our_time:.3f} s against {loop:.1f} s, {loop / our_time:.0f} times as fast")
    print(f"The greatest difference in β is {np.abs(ours - theirs).max():.1e}")


def clay_records(folder: Path) -> pd.DataFrame:
    """Measured strength against that from the cone, with an assumed cone factor of 15."""
    table = pd.read_csv(folder / "soil/clay_sites.txt", sep=r"\s+", header=None).dropna(subset=[7, 10])
    return pd.DataFrame({"site": table[0], "measured": np.exp(table[7]), "calculated": np.exp(table[10]) / 15})


def left_out_sites(folds: int = 5) -> None:
    """Each fold of sites is forecast by a fit to the others."""
    records, rng = clay_records(field_data()), np.random.default_rng(0)
    fold = pd.factorize(records["site"])[0] % folds
    for pooling, label in ({"site": "site"}, "pooled by site"), ({}, "sites ignored"):
        ranks = []
        for held in range(folds):
            columns = {"file": records[fold != held], "measured": "measured", "calculated": "calculated"}
            fit = bayesrel.LimitState({"N": {"distribution": "lognormal", **columns, **pooling}}).fit(progress=False)
            marginal = fit.by_variable[0].marginal(of_variable("N", fit.posterior.scalars()))
            ratios = (records["measured"] / records["calculated"])[fold == held].to_numpy()
            ranks += list(np.mean(marginal.draw(rng) < ratios[:, None], 1))
        inside = {level: f"{np.mean(np.abs(np.array(ranks) - 0.5) < level / 200):.1%}" for level in (50, 90, 99)}
        print(f"{len(records)} records at {records['site'].nunique()} sites, {label}: intervals hold {inside}")


def main() -> None:
    accuracy()
    speed()
    left_out_sites()
