"""With few tests and the default priors, the predictive distribution of strength is Student's."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesrel import Slope
from bayesrel.inference.posterior import Posterior, as_dataset, gathered
from bayesrel.slope.fit import SoilFit
from bayesrel.slope.settings import Study
from bayesrel.slope.variables.parameters import FieldParameters
from bayesrel.tables.sources import Sources

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GROUND = [[-40, 0], [20, 0], [40, 10], [60, 10]]
SAFETY, FAILING = 1.5, 50 / 1.5


def inputs(family, count, index):
    """Independent tests about 50 kPa, whose scatter gives Student's predictive this index against `FAILING`."""
    z = stats.zscore(special.ndtri((np.arange(count) + 0.5) / count), ddof=1)
    steps = z / (stats.t.isf(special.ndtr(-index), count - 1) * np.sqrt(1 + 1 / count))
    values = 50 * SAFETY**steps if family == "lognormal" else 50 + (50 - FAILING) * steps
    cohesion = {"distribution": family, "trend": 0, "test_sd": 0, "correlation_lengths": [0.01, 0.01]}
    layer = {"name": "clay", "bottom": -10, "unit_weight": 20, "cohesion": cohesion}
    return layer, pd.DataFrame({"x": np.arange(count) - 35.0, "level": -5, "cohesion": values})


def index_of(fit, posterior):
    """Of one further value of the strength, summed over the nodes that subset simulation picks from."""
    (field,), (nodes,) = fit.fields, FieldParameters(fit.fields, posterior).nodes
    mu, sigma = field.gaussian_moments("cohesion", dict(zip(nodes.names, nodes.values.T, strict=True)), 0)
    limit = np.log(FAILING) if field.is_lognormal("cohesion") else FAILING
    return -special.ndtri((nodes.weights / nodes.weights.sum()).ravel() @ special.ndtr((limit - mu) / sigma))


@pytest.mark.parametrize("family", ["normal", "lognormal"])
@pytest.mark.parametrize(("count", "index"), [(3, 2), (3, 5), (5, 3.8), (30, 5)])
def test_the_parameters_reach_far_beyond_the_stored_draws(family, count, index):
    """A rough posterior of 400 draws only places the nodes, so it stands in for a fit."""
    layer, tests = inputs(family, count, index)
    sources, rng = Sources(), np.random.default_rng(0)
    study = Study(ground=GROUND, layers=[layer], **sources.adopt({"tests": {"file": tests}}))
    fit = SoilFit.read(study, sources)
    prior, sd = fit.posterior, tests["cohesion"].std() / np.sqrt(rng.chisquare(count - 1, 400) / (count - 1))
    draws = {name: values[:400] for name, values in prior.scalars().items()}
    mean = rng.normal(tests["cohesion"].mean(), sd / np.sqrt(count)).clip(1)
    draws |= {"mean[clay.cohesion]": mean, "sd[clay.cohesion]": sd}
    rough = Posterior(as_dataset(gathered(draws), prior.parameters), prior.parameters, prior.diagnostics)
    assert index_of(fit, rough) == pytest.approx(index, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "count", "index"), [("lognormal", 3, 3.8), ("normal", 4, 5), ("lognormal", 12, 3)])
def test_a_slope_that_one_value_governs_has_students_index(family, count, index):
    """The tests stand far apart, and far from the slope, which is small beside the correlation lengths."""
    layer, tests = inputs(family, count, index)
    layer["cohesion"]["correlation_lengths"] = [1e4, 1e9]
    layer["unit_weight"] = 20 * 1.472 / SAFETY
    layer["bottom"] = [[-3e6, 0], [0, 0], [0.001, -10], [60, -10]]
    tests = tests.assign(x=-1e5 * np.arange(1, count + 1), level=0)
    fit = Slope([[-3e6, 0], *GROUND[1:]], [layer]).fit(tests, progress=False)
    found = fit.assess(tension_crack=False, mesh={"elements": 30, "surfaces": 3, "mechanisms": 0}, progress=False)
    assert not found.failures
    assert -special.ndtri(found.summary["pf"]["mean"]) == pytest.approx(index, abs=0.05)


@pytest.mark.slow
def test_the_error_of_a_test_cannot_explain_the_scatter_away():
    layer, tests = inputs("lognormal", 4, 3)
    del layer["cohesion"]["test_sd"]
    fit = Slope(GROUND, [layer]).fit(tests, progress=False)
    assert not fit.failures
    assert index_of(fit, fit.posterior) == pytest.approx(3, abs=0.1)
