"""Pore-pressure ratios, tension cracks, and loads that are uncertain."""

import numpy as np
import pytest
from scipy import optimize, special

from bayesrel import InputError, Slope, load
from bayesrel.slope.equilibrium.methods import spencer_factors
from bayesrel.slope.equilibrium.slices import Slices
from bayesrel.slope.section import Section
from bayesrel.slope.settings import Study
from bayesrel.slope.variables.space import Loads
from benchmarks.slope_cases import CASES, LOW, lognormal, section, space_of, stability_model
from benchmarks.slopes import assessed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GROUND = [[0, 0], [25, 0], [45, 10], [75, 10]]
SMALL = {"elements": 30, "surfaces": 3, "mechanisms": 0}


def normal(mean, sd):
    return {"distribution": "normal", "mean": mean, "sd": sd}


@pytest.mark.slow
def test_sand_with_a_pore_pressure_ratio_is_an_infinite_slope():
    sand = {"bottom": -5, "unit_weight": 18, "friction": 38, "pore_pressure_ratio": 0.25}
    slope = stability_model(
        ground=GROUND, layers=[sand], mesh={"least_depth": 0.2, "elements": 60, "surfaces": 4, "nodes": 90}
    )
    outcome, infinite = slope.at_mean, 2 * np.tan(np.radians(38)) * (1 - 0.25 / 0.8)
    assert [outcome.springs.safety_factor, outcome.bishop_factor] == pytest.approx([infinite] * 2, rel=0.02)


@pytest.mark.parametrize("water", [pytest.param(0, marks=pytest.mark.slow), 1])
def test_a_wedge_behind_a_tension_crack_is_hoek_and_brays(water):
    keys = section([[0, 0], [10, 0], [14, 10], [40, 10]], (-3, 20, 30, 25), tension_crack={"depth": 3, "water": water})
    slope = stability_model(**keys, mesh={"slips": [[[10, 0], [20, 10]]], "elements": 60, "surfaces": 4, "nodes": 90})
    outcome, weight, thrust = (
        slope.at_mean,
        20 * (7 * 10 - 7 * 7 / 2 - 4 * 10 / 2),
        water * 9.81 * 4.5,
    )
    block = (30 * 14 + (weight - thrust) * np.tan(np.radians(25))) / (weight + thrust)
    assert outcome.on_polylines[0] == pytest.approx(block, rel=0.002)
    assert outcome.springs.safety_factor < block
    assert outcome.springs.safety_factor == pytest.approx(outcome.bishop_factor, rel=0.06)


def test_by_default_lows_embankment_is_cracked_through_its_fill():
    """Uncracked, its factor is 1.14."""
    by_default, stated = (
        stability_model(**LOW | {"tension_crack": crack}, mesh=SMALL) for crack in (True, {"depth": 7.9})
    )
    assert by_default.crack.depth > 7
    assert by_default.at_mean.safety_factor == pytest.approx(stated.at_mean.safety_factor, rel=0.02)
    assert by_default.at_mean.springs.safety_factor == pytest.approx(stated.at_mean.safety_factor, rel=0.04)
    assert by_default.at_mean.safety_factor < 0.76


def test_a_vertical_cut_without_tension_stands_between_druckers_height_and_terzaghis():
    """Those are 2 c/γ and 2.67 c/γ, where soil that holds in tension stands to 3.83 c/γ."""
    slope = stability_model(**section([[0, 0], [10, 0], [10, 5], [20, 5]], (-2, 20, 30, 0)), mesh=SMALL)
    assert 2 <= slope.at_mean.safety_factor * 20 * 5 / 30 < 2.67


def test_deep_water_does_not_change_spencers_factor_or_a_cracks():
    def factor(weight, **keys):
        space = space_of(**section(GROUND, (-8, weight, 10, 25), tension_crack={"depth": 2}, **keys))
        slip = np.array([[25, 0], [30, -0.5], [38, 1.5], [44, 5], [47, 8]])
        return spencer_factors(Slices.of_polylines(space.section, [slip], 50).table(space.mean))

    assert factor(19.81, water_table=40) == pytest.approx(factor(10), rel=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "quantity", "at_two"),
    [
        ("unit_weight", normal(19, 1), 21),
        ("pore_pressure_ratio", normal(0.1, 0.05), 0.2),
        ("surcharge", normal(20, 10), 40),
        ("surcharge", [{"pressure": normal(20, 10), "between": [45, 50]}], [{"pressure": 40, "between": [45, 50]}]),
        ("seismic_coefficient", normal(0.05, 0.02), 0.09),
        ("water_table", normal(6, 1), 8),
    ],
)
def test_a_sample_of_a_load_is_the_section_with_that_load(key, quantity, at_two):
    def keys(value):
        layer = {"bottom": -8, "unit_weight": 19, "cohesion": 10, "friction": 25}
        in_layer = key in ("unit_weight", "pore_pressure_ratio")
        return (
            {"ground": GROUND, "layers": [layer | {key: value}]}
            if in_layer
            else {"ground": GROUND, "layers": [layer], key: value}
        )

    uncertain, certain = stability_model(**keys(quantity), mesh=SMALL), stability_model(**keys(at_two), mesh=SMALL)
    sampled, fixed = uncertain.by_every_method(uncertain.space.sample(np.array([2.0, 0]))), certain.at_mean
    assert [sampled.springs.safety_factor, sampled.bishop_factor] == pytest.approx(
        [fixed.springs.safety_factor, fixed.bishop_factor], rel=0.012
    )
    assert abs(sampled.safety_factor / uncertain.at_mean.safety_factor - 1) > 0.015


def test_a_rising_water_table_makes_no_pond_to_hold_the_toe_and_drains_keep_its_uncertainty():
    table = normal([[0, 0], [25, 0], [75, 6]], 1)
    drains = {"name": "drains", "cost": 1, "water_table": -3}
    study = Study(**section(GROUND, (-8, 19, 10, 25)), water_table=table, options=[drains], costs={"failure_cost": 9})
    risen, drained = (
        Loads(study).apply(Section.of(study, option), np.array([2.0])) for option in (None, *study.options)
    )
    assert risen.water_level(np.array([10, 27, 50])) == pytest.approx([0, 1, 5])
    assert drained.water_level(np.array([10])) == pytest.approx([-1])


@pytest.mark.slow
def test_strength_weight_and_model_factor_combine_as_lognormals():
    """In uniform clay the factor is in proportion to strength over weight."""
    weight, model_factor = ({"distribution": "lognormal", "mean": m, "cov": cov} for m, cov in ((20, 0.1), (0.9, 0.15)))
    keys = section(
        CASES["Griffiths and Lane 3"][0]["ground"], (-10, weight, lognormal(50, 0.15), 0), tension_crack=False
    )
    summary = assessed(**keys, model_factor=model_factor, mesh=SMALL, simulation={"samples": 1200}).summary
    variances = np.log1p(np.square([0.15, 0.15, 0.1]))
    exact = special.ndtr(-(np.log(1.472 * 0.9) - variances @ [1, 1, -1] / 2) / np.sqrt(variances.sum()))
    assert summary["safety_factor"] == pytest.approx(1.472, rel=0.002)
    assert summary["pf"]["mean"] == pytest.approx(exact, abs=3 * summary["pf_mc_error"])


@pytest.mark.slow
def test_an_earthquake_alone_fails_sand_beyond_its_yield_coefficient():
    shaking = {"distribution": "uniform", "lower": 0, "upper": 0.2}
    keys = section(GROUND, (-5, 18, 0, 35), seismic_coefficient=shaking, mesh=SMALL | {"least_depth": 0.2})
    summary = assessed(**keys, simulation={"samples": 300}).summary
    critical = optimize.brentq(lambda k: np.radians(35) - np.arctan(0.5) - np.arctan(k), 0, 1)
    assert summary["pf"]["mean"] == pytest.approx(1 - critical / 0.2, abs=3 * summary["pf_mc_error"])


def test_an_uncertain_weight_is_saved_with_the_fit(tmp_path):
    Slope(**section(GROUND, (-8, normal(19, 1), 45, 0))).fit(progress=False).save(tmp_path / "fit.nc")
    assert load(tmp_path / "fit.nc").study.layers[0].unit_weight.sd == 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"surcharge": {"mean": 10, "sd": 2}}, "^in 'surcharge', give a number, or name a family"),
        (
            {"surcharge": {"distribution": "gumbel", "mean": 10}},
            "^in 'surcharge', a gumbel distribution takes mean and sd",
        ),
        ({"surcharge": [{"pressure": 10}]}, r'surcharge\[0\]\["between"\]. is missing'),
        ({"seismic_coefficient": normal(15, 3)}, "the mean should be from 0 to 1"),
        ({"seismic_coefficient": 15}, "^'seismic_coefficient' is 15, but it should be less than or equal to 1"),
        (
            {"water_table": {"distribution": "normal", "mean": 2}},
            "^in 'water_table', a normal water table takes mean and sd",
        ),
        ({"tension_crack": 2}, "give true, false, or a table"),
        ({"tension_crack": {"depth": 10}}, "reaches the level of the toe"),
    ],
)
def test_an_impossible_load_is_refused_with_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        assessed(**section(GROUND, (-8, 19, 10, 25)), **keys)
