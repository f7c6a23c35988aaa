"""Damage from peak ground velocity and permanent ground displacement, and the materials that the paper lacks."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesrel
from bayesrel import InputError, Lifeline
from bayesrel.lifeline.model.priors import ala_priors
from bayesrel.lifeline.relations import ALA_MATERIALS, ALA_PGD_RATE
from tests.lifeline.towns import assess, inp, model, warned

pytestmark = pytest.mark.filterwarnings("ignore:(There are no|No) record")
FEET_IN_A_KM = 3280.84
RELEASED = Path(__file__).parents[1] / "fixtures/lifeline-1.nc"


@pytest.fixture(scope="module")
def medians():
    """The default priors, each fixed at its median."""
    priors = ala_priors(list(ALA_MATERIALS))
    return model(model="ala", priors={name: prior.median for name, prior in priors.items()})


def breaks(fit, folder, material="CI", **sections):
    return assess(fit, {"file": inp(folder), "material": material}, **sections).summary["breaks"]["mean"]


@pytest.mark.parametrize(("material", "k1", "k2"), [("CI", 1, 1), ("PVC", 0.5, 0.8), ("HDPE", 0.05, 0.05)])
def test_the_rates_are_the_alliances_in_its_own_units(medians, tmp_path, material, k1, k2):
    """P1 has 20 in/s and 12 in; P2 has 30 in/s alone."""
    per_1000_ft = k1 * 0.00187 * (20 + 30) + k2 * 1.06 * 12**0.319
    inches = pd.DataFrame({"pipe": ["P1", "P2"], "pgv": [20, 30], "pgd": [12, None]})
    for table, units in (
        (inches, {"pgv_unit": "in/s", "pgd_unit": "in"}),
        (inches.assign(pgv=[50.8, 76.2], pgd=[30.48, 0]), {}),
        (inches.assign(pgv=[0.508, 0.762], pgd=[0.3048, 0]), {"pgv_unit": "m/s", "pgd_unit": "m"}),
    ):
        total = breaks(medians, tmp_path, material, hazard={"file": table, **units})
        assert total == pytest.approx(per_1000_ft * FEET_IN_A_KM / 1000)


@pytest.mark.parametrize(
    ("site", "words"),
    [
        ({"pgv": 0.5}, r'too small to be taken for cm/s.*hazard\["pgv_unit"\]'),
        ({"pgv": 50, "pgd": 0.3}, r'too small to be taken for cm.*hazard\["pgd_unit"\]'),
        ({"pgv": -50}, "cannot be negative"),
        ({"pgd": 30}, "have no pgv"),
    ],
)
def test_implausible_motions_are_refused(medians, tmp_path, site, words):
    with pytest.raises(InputError, match=words):
        breaks(medians, tmp_path, earthquakes=[{"name": "E", "site": site}])


def test_shaking_alone_is_pointed_out(medians, tmp_path):
    network = {"file": inp(tmp_path), "material": "CI"}
    assert warned(assess(medians, network, earthquakes=[{"name": "E", "site": {"pgv": 50}}]), "has no pgd")


@pytest.mark.slow
def test_local_breaks_update_the_prior_as_quadrature_does(tmp_path):
    records = pd.DataFrame({"material": "CI", "pgv": [30, 60], "length_km": [20, 10], "breaks": [4, 9]})
    fit = Lifeline(model="ala").fit(records, progress=False)

    def density(rate):
        return stats.lognorm.pdf(rate, 1.15, scale=0.00187 / 0.3048 / 2.54) * stats.poisson.pmf(13, 1200 * rate)

    exact = integrate.quad(lambda rate: rate * density(rate), 0, 0.05)[0] / integrate.quad(density, 0, 0.05)[0]
    assert fit.diagnostics.ok
    assert fit.parameters.loc["pgv_rate", "mean"] == pytest.approx(exact, rel=0.03)
    assert fit.parameters.loc["pgd_rate", "q50"] == pytest.approx(ALA_PGD_RATE, rel=0.1)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bayesrel.load(tmp_path / "fit.nc").predict(records), fit.predict(records))


def test_a_released_fit_knows_the_ductile_materials():
    pipe = {"intensity": "VI", "ground": 2, "liquefaction": "none", "diameter": 200, "length_km": 1}
    pipes = pd.DataFrame([pipe | {"material": material} for material in ("CI", "PE", "ERDIP")])
    with pytest.warns(UserWarning, match="a twentieth of cast iron's"):
        iron, *ductile = bayesrel.load(RELEASED).predict(pipes)["expected"]
    assert ductile == pytest.approx([iron * 0.05 * np.exp(0.5)] * 2, rel=0.15)


def test_a_mercalli_intensity_is_told_apart(tmp_path):
    with pytest.raises(InputError, match="JMA's, not Mercalli's"):
        breaks(model(), tmp_path, earthquakes=[{"name": "E", "site": {"intensity": "IX"}}])
