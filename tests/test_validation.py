"""A small simulation-based calibration. `make validate` runs the whole."""

from dataclasses import replace

import numpy as np
import pytest

from bayesrel.exceedance.model.likelihood import ZoneRecords
from bayesrel.inference.density import Density, compiled_once
from validation.cases import CASES
from validation.ranks import replicate


@pytest.mark.slow
def test_posteriors_are_calibrated():
    found = replicate("demands", CASES["demands"], 40)
    assert found.fits["ok"].all()
    assert found.p_value > 0.01
    assert found.coverage(0.9).mean() > 0.8
    assert found.learned.min() > 0.5


@pytest.mark.slow
def test_a_wrong_likelihood_fails(monkeypatch):
    """It counts every record four times, as if neighbours were independent."""
    once = ZoneRecords.log_likelihood
    monkeypatch.setattr(ZoneRecords, "log_likelihood", lambda *given: 4 * once(*given))
    assert replicate("demands", CASES["demands"], 40).p_value < 0.01


@pytest.mark.slow
def test_a_kept_graph_takes_each_models_own_numbers():
    case, rng = CASES["demands"], np.random.default_rng(0)
    for median in 150, 170:
        other = replace(case, priors=case.priors | {"mean": case.priors["mean"] | {"median": median}})
        with compiled_once():
            model = other.fit(other.truth(rng), rng, other.priors).pymc_model()
            kept = (density := Density(model)).value_and_gradient(density.start + 0.1)
        fresh = Density(model).value_and_gradient(density.start + 0.1)
        assert np.hstack(kept) == pytest.approx(np.hstack(fresh))
